//! The tables, in dynoxide in this process. A call here takes no time and meets no fault.

use std::collections::HashMap;
use std::sync::Mutex;

use dynoxide::actions::get_item::GetItemRequest;
use dynoxide::actions::query::QueryRequest;
use dynoxide::actions::scan::ScanRequest;
use dynoxide::actions::transact_write_items::{
    TransactConditionCheck, TransactDelete, TransactPut, TransactUpdate, TransactWriteItem,
    TransactWriteItemsRequest,
};
use dynoxide::actions::update_item::UpdateItemRequest;
use dynoxide::{AttributeValue as Theirs, Database, DynoxideError};
use keyward_store::db::backend::{Batch, Outcome, Query, Refusal, Scan};
use keyward_store::db::item::{AttributeValue as Ours, Item, ItemKey, number};
use keyward_store::db::write::{Condition, Write};
use keyward_store::{Action, Table};
use serde_json::{Value, json};

pub struct Tables {
    database: Database,
    /// The stream of the Counters table.
    changes: Mutex<Vec<dynoxide::Item>>,
    /// In bytes, for the items of that table and of Usage. No other item is written often enough to be throttled.
    sizes: Mutex<HashMap<ItemKey, usize>>,
}

impl Tables {
    pub fn new() -> Self {
        let database = Database::memory().unwrap();
        for table in Table::ALL {
            database.create_table(serde_json::from_value(definition(*table)).unwrap()).unwrap();
        }
        Self { database, changes: Mutex::default(), sizes: Mutex::default() }
    }

    pub fn get(&self, key: &ItemKey) -> Option<Item> {
        self.stored(key).map(ours)
    }

    pub fn update(&self, key: &ItemKey, request: UpdateItemRequest) -> Outcome<Item> {
        match self.database.update_item(request) {
            Ok(reply) => {
                self.stream(key);
                Outcome::Applied(reply.attributes.map(ours).unwrap_or_default())
            }
            Err(DynoxideError::ConditionalCheckFailedException(_, item)) => {
                Outcome::Refused(Refusal::Condition(item.map(ours).unwrap_or_default()))
            }
            Err(error) => invalid(&error),
        }
    }

    pub fn transact(&self, request: TransactWriteItemsRequest) -> Outcome<()> {
        match self.database.transact_write_items(request) {
            Ok(_) => Outcome::Applied(()),
            Err(DynoxideError::TransactionCanceledException(_, reasons))
                if reasons.iter().any(|reason| reason.code == "ConditionalCheckFailed") =>
            {
                Outcome::Refused(Refusal::Condition(Item::new()))
            }
            Err(error) => invalid(&error),
        }
    }

    pub fn query(&self, request: QueryRequest) -> Outcome<Batch> {
        let reply = self.database.query(request);
        reply.map_or_else(|error| invalid(&error), |it| batch(it.items, it.last_evaluated_key))
    }

    pub fn scan(&self, request: ScanRequest) -> Outcome<Batch> {
        let reply = self.database.scan(request);
        reply.map_or_else(|error| invalid(&error), |it| batch(it.items, it.last_evaluated_key))
    }

    pub fn size(&self, key: &ItemKey) -> usize {
        self.sizes.lock().unwrap().get(key).copied().unwrap_or(1)
    }

    pub fn all(&self, table: Table) -> Vec<Value> {
        let (mut items, mut exclusive_start_key) = (Vec::new(), None);
        loop {
            let table_name = table.name().to_owned();
            let scan = ScanRequest { table_name, exclusive_start_key, ..Default::default() };
            let page = self.database.scan(scan).unwrap();
            items.extend(page.items.into_iter().flatten().map(|item| json!(item)));
            exclusive_start_key = page.last_evaluated_key;
            if exclusive_start_key.is_none() {
                return items;
            }
        }
    }

    pub fn take_changes(&self) -> Vec<Value> {
        self.changes.lock().unwrap().drain(..).map(|item| json!(item)).collect()
    }

    fn stream(&self, key: &ItemKey) {
        if matches!(key.table, Table::Counters | Table::Usage) {
            let image = self.stored(key).unwrap();
            self.sizes.lock().unwrap().insert(key.clone(), dynoxide::types::item_size(&image));
            self.changes.lock().unwrap().extend((key.table == Table::Counters).then_some(image));
        }
    }

    fn stored(&self, key: &ItemKey) -> Option<dynoxide::Item> {
        let (table_name, key) = (key.table.name().to_owned(), theirs(key.attributes()));
        self.database
            .get_item(GetItemRequest { table_name, key, ..Default::default() })
            .unwrap()
            .item
    }
}

pub fn update_request(write: &Write) -> UpdateItemRequest {
    let all_old = write.returns_item().then(|| "ALL_OLD".to_owned());
    UpdateItemRequest {
        table_name: write.key().table.name().to_owned(),
        key: theirs(write.key().attributes()),
        update_expression: Some(write.update_expression()),
        condition_expression: write.condition_expression(),
        expression_attribute_names: write.words().names(),
        expression_attribute_values: write.words().values().map(theirs),
        return_values: all_old.clone(),
        return_values_on_condition_check_failure: all_old,
        ..Default::default()
    }
}

pub fn transact_request(writes: &[Write], token: &str) -> TransactWriteItemsRequest {
    let action = |write: &Write| {
        macro_rules! conditional {
            ($kind:ident { $($field:ident: $value:expr),* }) => {
                Some($kind {
                    table_name: write.key().table.name().to_owned(),
                    expression_attribute_names: write.words().names(),
                    expression_attribute_values: write.words().values().map(theirs),
                    return_values_on_condition_check_failure: None,
                    $($field: $value),*
                })
            };
        }
        let (key, condition) = (theirs(write.key().attributes()), write.condition_expression());
        let mut action = TransactWriteItem::default();
        match write.action() {
            Action::Put => {
                action.put = conditional!(TransactPut {
                    item: theirs(write.item().clone()),
                    condition_expression: condition
                })
            }
            Action::Update => {
                action.update = conditional!(TransactUpdate {
                    key: key,
                    update_expression: write.update_expression(),
                    condition_expression: condition
                })
            }
            Action::Delete => {
                action.delete =
                    conditional!(TransactDelete { key: key, condition_expression: condition })
            }
            _ => {
                action.condition_check = conditional!(TransactConditionCheck {
                    key: key,
                    condition_expression: condition.unwrap()
                })
            }
        }
        action
    };
    TransactWriteItemsRequest {
        transact_items: writes.iter().map(action).collect(),
        client_request_token: Some(token.to_owned()),
        ..Default::default()
    }
}

pub fn query_request(query: &Query, limit: usize) -> QueryRequest {
    QueryRequest {
        table_name: query.table.name().to_owned(),
        index_name: query.index.map(str::to_owned),
        key_condition_expression: Some(query.condition.clone()),
        expression_attribute_names: query.words.names(),
        expression_attribute_values: query.words.values().map(theirs),
        scan_index_forward: query.lowest_first,
        limit: Some(limit),
        exclusive_start_key: query.after.clone().map(theirs),
        ..Default::default()
    }
}

pub fn scan_request(scan: &Scan) -> ScanRequest {
    ScanRequest {
        table_name: scan.table.name().to_owned(),
        filter_expression: scan.filter.clone(),
        expression_attribute_names: scan.words.names(),
        expression_attribute_values: scan.words.values().map(theirs),
        limit: Some(scan.limit),
        exclusive_start_key: scan.after.clone().map(theirs),
        ..Default::default()
    }
}

/// JSON with each object's members sorted, since an item's attributes come in any order.
pub fn in_order(value: &Value) -> String {
    let mut value = value.clone();
    value.sort_all_objects();
    value.to_string()
}

/// Warm checks a second, where each is only its calls: two items read, and two meters written.
pub fn engine_rate() -> f64 {
    const CHECKS: u32 = 5_000;
    let tables = Tables::new();
    let meters = ["key", "tenant"]
        .map(|name| keyward_store::metering::item_key(&keyward_core::metering::Meter::named(name)));
    let started = std::time::Instant::now();
    for check in 0..CHECKS {
        for meter in &meters {
            let debit = ["minute", "hour", "day", "credits"]
                .iter()
                .fold(Write::update(meter.clone()), |write, name| {
                    write.increase(name, 1).when(Condition::AtMost(name, i64::MAX))
                });
            let request = update_request(&debit.set("used", number(check)));
            assert!(matches!(tables.update(meter, request), Outcome::Applied(_)));
            assert!(tables.get(meter).is_some());
        }
    }
    f64::from(CHECKS) / started.elapsed().as_secs_f64()
}

fn definition(table: Table) -> Value {
    let schema = |partition, sort| json!([{ "AttributeName": partition, "KeyType": "HASH" }, { "AttributeName": sort, "KeyType": "RANGE" }]);
    let names = table.indexes().iter().flat_map(|index| [index.partition, index.sort]);
    let names: std::collections::BTreeSet<_> = names.chain(["pk", "sk"]).collect();
    let indexes = table.indexes().iter().map(|index| {
        let projection = json!({ "ProjectionType": "INCLUDE", "NonKeyAttributes": index.projected });
        json!({ "IndexName": index.name, "KeySchema": schema(index.partition, index.sort), "Projection": projection })
    });
    json!({
        "TableName": table.name(),
        "BillingMode": "PAY_PER_REQUEST",
        "KeySchema": schema("pk", "sk"),
        "AttributeDefinitions": names.iter().map(|name| json!({ "AttributeName": name, "AttributeType": "S" })).collect::<Value>(),
        "GlobalSecondaryIndexes": (!table.indexes().is_empty()).then(|| indexes.collect::<Value>()),
    })
}

/// The product sends no call that DynamoDB would reject. The network fails the run when it sees this.
fn invalid<T>(error: &DynoxideError) -> Outcome<T> {
    Outcome::Refused(Refusal::Lasting(error.to_string()))
}

fn batch(items: Option<Vec<dynoxide::Item>>, next: Option<dynoxide::Item>) -> Outcome<Batch> {
    Outcome::Applied(Batch {
        items: items.into_iter().flatten().map(ours).collect(),
        next: next.map(ours),
    })
}

fn ours(item: dynoxide::Item) -> Item {
    fn value(it: Theirs) -> Ours {
        match it {
            Theirs::S(text) => Ours::S(text),
            Theirs::N(number) => Ours::N(number),
            Theirs::B(bytes) => Ours::B(bytes.into()),
            Theirs::BOOL(flag) => Ours::Bool(flag),
            Theirs::NULL(flag) => Ours::Null(flag),
            Theirs::L(list) => Ours::L(list.into_iter().map(value).collect()),
            Theirs::M(map) => Ours::M(ours(map)),
            set => panic!("Keyward stores no sets: {set:?}"),
        }
    }
    item.into_iter().map(|(name, it)| (name, value(it))).collect()
}

fn theirs(item: Item) -> dynoxide::Item {
    fn value(it: Ours) -> Theirs {
        match it {
            Ours::S(text) => Theirs::S(text),
            Ours::N(number) => Theirs::N(number),
            Ours::B(bytes) => Theirs::B(bytes.into_inner()),
            Ours::Bool(flag) => Theirs::BOOL(flag),
            Ours::Null(flag) => Theirs::NULL(flag),
            Ours::L(list) => Theirs::L(list.into_iter().map(value).collect()),
            Ours::M(map) => Theirs::M(theirs(map)),
            set => panic!("Keyward stores no sets: {set:?}"),
        }
    }
    item.into_iter().map(|(name, it)| (name, value(it))).collect()
}
