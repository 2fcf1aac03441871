//! Records, refunds and adjustments. Every stack starts on 2030-01-15 at noon.

mod adjustments;
mod layer;
mod listing;
mod records;
mod refunds;
mod summaries;

use serde_json::{Value, json};

use crate::harness::{Key, Stack};
use crate::usage::{DAY, HOUR, figures};

const ID: &str = "a-charge-id-0123456789";

/// A key with 5,000 credits, whose tenant has a limit on requests a minute and a day, and on credits a month.
async fn customer(stack: &Stack) -> Key {
    let limits = json!([
        { "name": "burst", "per": "minute", "max": 1_000 },
        { "name": "daily", "per": "day", "max": 1_000 },
        { "name": "tokens", "per": "month", "unit": "credits", "max": 1_000 },
    ]);
    let first = stack.customer(limits).await;
    stack.sibling(&first, json!({ "credits": { "remaining": 5_000 } })).await
}

/// The requests and credits that a [`customer`] is billed for, once its limits, its balance, its history and its
/// records have been found to agree.
async fn billed(stack: &Stack, key: &Key) -> [u64; 2] {
    stack.catch_up().await;
    let history = stack.history(&key.tenant, "").await["total"].take();
    let billed = ["requests", "credits"].map(|field| history[field].as_u64().unwrap());
    assert_eq!(stack.used(&key.tenant).await[1..], billed);
    assert_eq!(5_000 - stack.credits(key).await, billed[1]);
    assert_eq!(stack.summary(&key.tenant, "by=key").await["unlisted"], figures(0, 0));
    billed
}

/// One field of each record.
fn each(records: &[Value], field: &str) -> Value {
    records.iter().map(|record| record[field].clone()).collect()
}

fn encoded(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}
