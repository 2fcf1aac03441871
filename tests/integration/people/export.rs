//! The worker that writes each audit entry as a line.

use keyward_core::credentials::admin::AdminRole::Owner;
use keyward_manage::audit::export::write_lines;
use keyward_store::Table;
use serde_json::{Value, json};

use super::{DANA, entries};
use crate::harness::Stack;

fn lines(records: impl IntoIterator<Item = (&'static str, Value)>) -> Vec<Value> {
    let record = |(name, image)| json!({ "eventName": name, "dynamodb": { "NewImage": image } });
    let event = json!({ "Records": records.into_iter().map(record).collect::<Value>() });
    let mut out = Vec::new();
    write_lines(&event.to_string(), &mut out).unwrap();
    String::from_utf8(out).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}

#[tokio::test]
async fn a_line_is_the_whole_entry_but_for_the_values_that_changed() {
    let stack = Stack::start().await;
    let (session, key) = (stack.staff_session(DANA, Owner).await, stack.key(json!({})).await);
    let edit = json!({ "name": "HUSH", "metadata": { "HUSH": "a\nb" } });
    stack.call(format!("PATCH /api/keys/{}", key.id)).key(&session).json(edit).await.ok();

    let mut written =
        lines(stack.items.all(Table::Audit).await.into_iter().map(|it| ("INSERT", it)));
    assert!(!json!(written).to_string().contains("HUSH"));
    let mut expected = entries(&stack, "").await;
    let update = expected.iter_mut().find(|it| it["type"] == "key.updated").unwrap();
    update.as_object_mut().unwrap().remove("changes").unwrap();
    update["changed"] = json!(["metadata", "name"]);
    for list in [&mut written, &mut expected] {
        list.sort_by_key(|it| it["id"].to_string());
    }
    assert_eq!(written, expected);
}

#[tokio::test]
async fn only_a_new_entry_is_written_and_a_damaged_one_holds_up_no_other() {
    let stack = Stack::start().await;
    let entry = stack.items.all(Table::Audit).await.remove(0);
    let changed = |name: &str, value| {
        let mut copy = entry.clone();
        copy[name] = value;
        copy
    };
    let written = lines([
        ("MODIFY", entry.clone()),
        ("REMOVE", Value::Null),
        ("INSERT", changed("pk", json!({ "S": "OTHER" }))),
        ("INSERT", changed("at", json!({ "S": "noon" }))),
        ("INSERT", entry.clone()),
    ]);
    let [damaged, sound] = &written[..] else { panic!("{written:?}") };
    assert!(
        damaged["cause"].as_str().unwrap().contains(entry["pk"]["S"].as_str().unwrap()),
        "{damaged}"
    );
    assert_eq!(sound["id"], entry["id"]["S"]);
    assert!(write_lines("{}", &mut Vec::new()).is_err());
}
