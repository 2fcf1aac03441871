//! The stream of the Counters table, in the hands of a test. It needs `Stack::with_stream`.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Deployment, Function, Key, Request, Stack};

impl Stack {
    /// The images that have been written since the last call, oldest first.
    pub fn take_changes(&self) -> Vec<Value> {
        let (stream, mut images) = (self.stream.as_ref().unwrap(), Vec::new());
        while let Some(records) = stream.read(i64::MAX).unwrap() {
            images.extend(records.images.iter().map(|image| image.parse::<Value>().unwrap()));
            stream.remove(&records).unwrap();
        }
        images
    }

    pub async fn catch_up(&self) {
        while let images @ [_, ..] = &self.take_changes()[..] {
            self.feed(images).await;
        }
    }
}

impl Deployment {
    /// Gives these to a new worker.
    pub async fn feed(&self, images: &[Value]) {
        self.usage_worker(Duration::ZERO).invoke(&stream_event(images).to_string()).await.unwrap();
    }

    /// A tenant's usage, as the worker has left it.
    pub async fn history(&self, tenant: &str, query: &str) -> Value {
        self.as_admin(format!("GET /api/tenants/{tenant}/usage?{query}")).await.ok()
    }

    /// The receipt of an estimate that is admitted.
    pub async fn estimate(&self, key: &Key, cost: u32) -> String {
        let verdict = self.verdict(key, json!({ "cost": cost, "estimate": true })).await;
        verdict["receipt"].as_str().unwrap_or_else(|| panic!("{verdict}")).to_owned()
    }

    /// Every record that the worker has filed for a tenant, newest first.
    pub async fn charges(&self, tenant: &str, query: &str) -> Vec<Value> {
        let path = format!("GET /api/tenants/{tenant}/charges?limit=100&{query}");
        self.pages("charges", |cursor| self.as_admin(format!("{path}&{cursor}"))).await.concat()
    }

    /// A summary that is short enough to have one part.
    pub async fn summary(&self, tenant: &str, query: &str) -> Value {
        let path = format!("GET /api/tenants/{tenant}/charges/summary?{query}");
        let summary = self.as_admin(path).await.ok();
        assert_eq!(summary["cursor"], Value::Null);
        summary
    }

    pub fn refund_on(&self, function: &Function, body: Value) -> Request {
        function.call("POST /api/keys/refund").key(&self.admin).json(body)
    }

    pub fn refund(&self, body: Value) -> Request {
        self.refund_on(self, body)
    }

    pub fn adjust(&self, tenant: &str, body: Value) -> Request {
        self.as_admin(format!("POST /api/tenants/{tenant}/adjustments")).json(body)
    }

    pub fn settle_on(&self, function: &Function, receipt: &str, cost: u32) -> Request {
        let body = json!({ "receipt": receipt, "cost": cost });
        function.call("POST /api/keys/settle").key(&self.admin).json(body)
    }

    pub fn settle(&self, receipt: &str, cost: u32) -> Request {
        self.settle_on(self, receipt, cost)
    }
}

/// As Lambda brings them.
pub fn stream_event(images: &[Value]) -> Value {
    let record =
        |image| json!({ "eventSource": "aws:dynamodb", "dynamodb": { "NewImage": image } });
    json!({ "Records": images.iter().map(record).collect::<Value>() })
}
