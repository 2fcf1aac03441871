//! `/_dev/inbox`: a webhook receiver that keeps the last few requests, so that trying webhooks needs no server.

use std::collections::{BTreeMap, VecDeque};

use http::{Method, Request, Response};
use keyward_auth::render;
use keyward_webhooks::worker::Local;
use serde_json::{Value, json};
use tokio::sync::Mutex;

pub const PATH: &str = "/_dev/inbox";
const KEPT: usize = 20;

pub struct Inbox {
    worker: Local,
    received: Mutex<VecDeque<Value>>,
}

impl Inbox {
    pub fn new(worker: Local) -> Self {
        Self { worker, received: Mutex::default() }
    }

    /// A `POST` is kept. Anything else lists what has been, newest first, once all that is due has been sent.
    pub async fn answer(&self, request: &Request<Vec<u8>>) -> Response<Vec<u8>> {
        let data = if request.method() == Method::POST {
            let headers = request
                .headers()
                .iter()
                .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())));
            let body: Value = serde_json::from_slice(request.body()).unwrap_or_default();
            let mut received = self.received.lock().await;
            received.push_front(
                json!({ "body": body, "headers": headers.collect::<BTreeMap<_, _>>() }),
            );
            received.truncate(KEPT);
            json!({})
        } else {
            if let Err(error) = self.worker.run_due(|| ()).await {
                tracing::error!(%error, "the inbox may lack a webhook that is due");
            }
            json!({ "webhooks": *self.received.lock().await })
        };
        render::response(
            200,
            "application/json",
            json!({ "success": true, "data": data }).to_string(),
        )
        .map(String::into_bytes)
    }
}
