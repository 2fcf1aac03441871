//! Usage to bill from. Every stack starts on 2030-01-15 at noon.

mod alerts;
mod estimates;
mod history;
mod listing;
mod past;
mod top_ups;

use serde_json::{Value, json};

pub const HOUR: u64 = 3_600;
pub const DAY: u64 = 86_400;

pub fn figures(requests: i64, credits: i64) -> Value {
    json!({ "requests": requests, "credits": credits })
}

/// Each day's date, requests and credits.
pub fn by_day(history: &Value) -> Vec<(&str, i64, i64)> {
    let count = |day: &Value, field: &str| day[field].as_i64().unwrap();
    let days = history["days"].as_array().unwrap().iter();
    days.map(|it| (it["day"].as_str().unwrap(), count(it, "requests"), count(it, "credits")))
        .collect()
}

fn tokens(max: u64) -> Value {
    json!([{ "name": "tokens", "per": "month", "unit": "credits", "max": max }])
}
