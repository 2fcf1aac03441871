//! One pass over the tables, for all the tenants that were waiting when it began: `ERASURES`, `SWEEP`.
//!
//! It holds one page at a time, and saves its place after each. Every write is safe to repeat, so a run can stop
//! anywhere, and two can go side by side.

use std::collections::BTreeSet;

use futures_util::{StreamExt, TryStreamExt, stream};
use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::metering::Meter;
use keyward_core::time::{DAY, Timestamp};
use keyward_core::usage::day::MOST_DAYS;
use serde::{Deserialize, Serialize};

use super::{ERASURES, Owners, remains};
use crate::db::attributes::REVISION;
use crate::db::index::AUDIT_BY_TENANT;
use crate::db::item::{ANY_TIME, Item, ItemKey, Record, Revised, number, number_in, text_in};
use crate::db::range::{Page, PageRequest, Range};
use crate::db::write::{Condition, Write};
use crate::idempotency::HOLDER;
use crate::usage::pages::Book;
use crate::usage::{adjustments, references};
use crate::{Action, ItemKind, Permission, Store, Table, Transaction, webhooks};

const PAGE: usize = 200;
/// With this many items, no transaction can reach DynamoDB's 4 MB.
const WRITES: usize = 25;
const AT_ONCE: usize = 8;
/// Another version may have other stages, so it starts a sweep again.
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// All that a sweep does in the store.
pub const SWEEP: &[Permission] = &[
    Permission::new(Table::Keys, Action::Get),
    Permission::new(Table::Keys, Action::Query),
    Permission::new(Table::Keys, Action::Scan),
    Permission::new(Table::Keys, Action::Put),
    Permission::new(Table::Keys, Action::Delete),
    Permission::new(Table::Counters, Action::Update),
    Permission::new(Table::Usage, Action::Query),
    Permission::new(Table::Usage, Action::Put),
    Permission::new(Table::Usage, Action::Delete),
    Permission::new(Table::Reference, Action::Query),
    Permission::new(Table::Reference, Action::Put),
    Permission::new(Table::Reference, Action::Delete),
    Permission::new(Table::Idempotency, Action::Scan),
    Permission::new(Table::Idempotency, Action::Put),
    Permission::new(Table::Idempotency, Action::Delete),
    Permission::new(Table::Webhooks, Action::Get),
    Permission::new(Table::Webhooks, Action::Query),
    Permission::new(Table::Webhooks, Action::Scan),
    Permission::new(Table::Webhooks, Action::Put),
    Permission::new(Table::Webhooks, Action::Delete),
    Permission::new(Table::Audit, Action::Scan),
    Permission::new(Table::Audit, Action::Put),
    Permission::query_index(Table::Failures, &AUDIT_BY_TENANT),
    Permission::new(Table::Failures, Action::Delete),
];

/// It is never deleted, so that its revision never comes again.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sweep {
    /// Empty while none is under way.
    pub tenants: BTreeSet<TenantId>,
    started_at: Option<Timestamp>,
    version: String,
    stage: usize,
    /// The keys of the last item that the stage has passed.
    after: Option<(String, String)>,
    revision: u64,
}

/// Where a stage finds its items.
enum Stage {
    Scan(Table),
    Range(Table, Range),
}

impl Record for Sweep {
    fn item_key(&self) -> ItemKey {
        ItemKey::new(ItemKind::Sweep, ERASURES.to_owned(), "SWEEP".to_owned())
    }
}

impl Revised for Sweep {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Sweep {
    pub fn start(&mut self, tenants: BTreeSet<TenantId>, now: Timestamp) {
        let (version, revision) = (VERSION.to_owned(), self.revision);
        *self = Self { tenants, started_at: Some(now), version, stage: 0, after: None, revision };
    }

    pub fn started_at(&self) -> Timestamp {
        self.started_at.unwrap_or(ANY_TIME)
    }

    /// Changing a key, an endpoint or a payment copies its text into an event, a stored response and the audit log. So
    /// those come first, and the tables of copies are read consistently once nothing more can be copied.
    fn stages(&self, store: &Store) -> Vec<Stage> {
        let now = self.started_at();
        let mut stages = vec![
            Stage::Scan(Table::Keys),
            Stage::Range(Table::Webhooks, webhooks::all_endpoints()),
        ];
        for tenant in &self.tenants {
            // An adjustment is kept for that long after its month, and DynamoDB takes some days to delete it.
            let adjustments = adjustments::range(tenant, now - DAY * (MOST_DAYS + 62), now + DAY);
            let book = Book::Charges(tenant.clone());
            let usage = book.ranges().chain([adjustments, references::all_of(tenant)]);
            stages.extend(usage.map(|range| Stage::Range(Table::Usage, range)));
            let failures = Range::of_index(Table::Failures, &AUDIT_BY_TENANT, tenant.to_string());
            stages.push(Stage::Range(Table::Failures, failures));
            if store.has_table(Table::Reference) {
                stages.push(Stage::Range(
                    Table::Reference,
                    Range::of_tenant(Table::Reference, tenant, ""),
                ));
            }
        }
        stages.extend([Table::Idempotency, Table::Webhooks, Table::Audit].map(Stage::Scan));
        stages
    }
}

impl Store {
    pub async fn sweep(&self, now: Timestamp) -> Result<Sweep> {
        let stored = self.get(Sweep::default().item_key(), ANY_TIME).await?;
        let mut sweep: Sweep = stored.unwrap_or_default();
        if sweep.version != VERSION {
            sweep.start(sweep.tenants.clone(), now);
        }
        Ok(sweep)
    }

    /// Erases the next page, and moves `sweep` past it unless a write lost a race. `false` once there is no page left.
    pub async fn sweep_page(&self, sweep: &mut Sweep, now: Timestamp) -> Result<bool> {
        let Some(stage) = sweep.stages(self).into_iter().nth(sweep.stage) else { return Ok(false) };
        let (table, items, next) = match stage {
            Stage::Scan(table) => {
                let after = sweep.after.clone().map(|(pk, sk)| ItemKey::at(table, pk, sk));
                let (items, next) = self.scan(table, after.as_ref()).await?;
                (table, items, next.map(|key| (key.partition, key.sort)))
            }
            Stage::Range(table, range) => {
                let after = sweep.after.clone().map(|(_, sort)| sort);
                let Page { items, next } =
                    self.raw_page(range, &PageRequest { limit: PAGE, after }).await?;
                (table, items, next.map(|sort| (String::new(), sort)))
            }
        };
        let known = |item| Some((ItemKind::of(&ItemKey::of(table, &item))?, item));
        if self.erase(items.into_iter().filter_map(known).collect(), &sweep.tenants, now).await? {
            (sweep.stage, sweep.after) = (sweep.stage + usize::from(next.is_none()), next);
        }
        Ok(true)
    }

    /// Erases those of `items` that belong to `tenants`. `false` if one has changed since it was read.
    async fn erase(
        &self,
        items: Vec<(ItemKind, Item)>,
        tenants: &BTreeSet<TenantId>,
        now: Timestamp,
    ) -> Result<bool> {
        let (mut writes, mut meters) = (Vec::new(), BTreeSet::new());
        for ((kind, item), owners) in items.iter().zip(self.owners(&items).await?) {
            // Whoever's it was, an attempt that nothing leads to may hold a reply about these tenants.
            let is_stray = *kind == ItemKind::Attempt && matches!(owners, Owners::Lost);
            if is_stray || owners.iter().any(|owner| tenants.contains(owner)) {
                writes.extend(erasing(*kind, item, now)?);
                meters.extend(
                    text_in(item, "lineage").filter(|_| *kind == ItemKind::Key).map(Meter::named),
                );
            }
        }
        let notes: Vec<_> = meters.iter().map(|meter| self.forget_note(meter)).collect();
        stream::iter(notes).buffer_unordered(AT_ONCE).try_collect::<()>().await?;
        let mut commits = Vec::new();
        while !writes.is_empty() {
            let writes = writes.split_off(writes.len().saturating_sub(WRITES));
            commits.push(self.commit(Transaction { writes, ..Transaction::default() }));
        }
        let landed: Vec<_> = stream::iter(commits).buffer_unordered(AT_ONCE).try_collect().await?;
        Ok(!landed.contains(&false))
    }
}

/// The write that erases an item, unless there is nothing left to take from it. It requires the item as it was read.
fn erasing(kind: ItemKind, item: &Item, now: Timestamp) -> Result<Option<Write>> {
    let (table, revision) = (kind.rules().table, number_in(item, REVISION));
    let write = match remains(kind, item, now)? {
        Some(left) if left == *item => return Ok(None),
        Some(mut left) => {
            left.extend(revision.map(|it| (REVISION.to_owned(), number(it.saturating_add(1)))));
            Write::put_item(table, left).when(Condition::Exists)
        }
        None => Write::delete(ItemKey::of(table, item)),
    };
    let marks = [REVISION, HOLDER].into_iter().filter_map(|name| Some((name, item.get(name)?)));
    Ok(Some(marks.fold(write, |write, (name, it)| write.when(Condition::Equals(name, it.clone())))))
}
