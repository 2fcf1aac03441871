//! `/ws`: a stand-in for the WebSocket API, over the handlers that Lambda runs.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::ws::{Message, WebSocket};
use axum::extract::{FromRequestParts, WebSocketUpgrade};
use axum::response::{IntoResponse, Response};
use http::request::Parts;
use keyward_auth::{Gate, Services};
use keyward_core::random::Random;
use keyward_devices::socket::{Socket, Step};
use keyward_webhooks::worker::Post;
use serde_json::json;
use tokio::sync::{Mutex, mpsc};

use super::gateway::unpack;

pub const PATH: &str = "/ws";
/// A client that falls further behind than this misses events.
const BACKLOG: usize = 1_000;

#[derive(Clone)]
pub struct Sockets {
    connect: Socket,
    disconnect: Socket,
    open: Arc<Mutex<HashMap<String, mpsc::Sender<String>>>>,
    random: Random,
}

impl Sockets {
    pub fn new(services: &Services) -> Self {
        let gate = Gate::new(services.clone());
        let (connect, disconnect) =
            (Socket::new(Step::Connect, &gate), Socket::new(Step::Disconnect, &gate));
        Self { connect, disconnect, open: Arc::default(), random: services.random.clone() }
    }

    /// What the worker pushes through.
    pub fn post(&self) -> Post {
        let open = self.open.clone();
        Arc::new(move |id, text| {
            let open = open.clone();
            Box::pin(async move {
                Ok(open.lock().await.get(&id).map(|socket| socket.try_send(text)).is_some())
            })
        })
    }

    pub async fn answer(self, mut request: Parts, source_ip: String) -> Response {
        let upgrade = match WebSocketUpgrade::from_request_parts(&mut request, &()).await {
            Ok(upgrade) => upgrade,
            Err(rejection) => return rejection.into_response(),
        };
        let id = format!("{}=", self.random.base62(15));
        let headers: BTreeMap<_, _> = request
            .headers
            .iter()
            .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())))
            .collect();
        let query: BTreeMap<_, _> =
            form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes()).collect();
        let context = |step| json!({ "eventType": step, "connectionId": id, "identity": { "sourceIp": source_ip } });
        let event = json!({ "headers": headers, "queryStringParameters": query, "requestContext": context("CONNECT") });
        let farewell = json!({ "requestContext": context("DISCONNECT") }).to_string();

        let answer = self.connect.invoke(&event.to_string()).await;
        if answer.status_code != 200 {
            return unpack(answer).map(Body::from);
        }
        let (sender, texts) = mpsc::channel(BACKLOG);
        self.open.lock().await.insert(id.clone(), sender);
        upgrade.protocols(answer.headers.get("sec-websocket-protocol").cloned()).on_upgrade(
            async move |socket| {
                relay(socket, texts).await;
                self.open.lock().await.remove(&id);
                self.disconnect.invoke(&farewell).await;
            },
        )
    }
}

/// Until either side goes away. What the client sends is ignored.
async fn relay(mut socket: WebSocket, mut texts: mpsc::Receiver<String>) {
    loop {
        let alive = tokio::select! {
            Some(text) = texts.recv() => socket.send(Message::text(text)).await.is_ok(),
            received = socket.recv() => matches!(received, Some(Ok(_))),
        };
        if !alive {
            return;
        }
    }
}
