//! A webhook receiver on loopback.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use futures_util::stream;
use http::HeaderMap;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

pub struct Receiver {
    pub url: String,
    pub port: u16,
    hooks: watch::Sender<Vec<Hook>>,
    _server: JoinSet<()>,
}

/// One request that arrived.
#[derive(Clone, Debug)]
pub struct Hook {
    pub headers: HeaderMap,
    pub body: String,
    pub json: Value,
    /// Whether it was answered with a 2xx.
    pub accepted: bool,
}

#[derive(Clone)]
pub enum Answer {
    Status(u16),
    WithHeader(u16, &'static str, String),
    /// A 500 that repeats the request.
    Echo,
    Never,
    Endless,
}

impl Receiver {
    pub async fn accepting() -> Self {
        Self::start(|_| Answer::Status(200)).await
    }

    /// `answer` is told how many requests came before.
    pub async fn start(answer: impl Fn(usize) -> Answer + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (hooks, answer) = (watch::Sender::<Vec<Hook>>::default(), Arc::new(answer));
        let seen = hooks.clone();
        let handler = async move |headers: HeaderMap, body: String| {
            let mut chosen = Answer::Never;
            seen.send_modify(|hooks| {
                chosen = answer(hooks.len());
                let accepted = matches!(chosen, Answer::Status(200..300));
                hooks.push(Hook {
                    headers,
                    json: serde_json::from_str(&body).unwrap_or_default(),
                    body: body.clone(),
                    accepted,
                });
            });
            let reply = match chosen {
                Answer::Status(status) => {
                    Response::builder().status(status).body(Body::from("noted"))
                }
                Answer::WithHeader(status, name, value) => {
                    Response::builder().status(status).header(name, value).body(Body::empty())
                }
                Answer::Echo => Response::builder().status(500).body(Body::from(body)),
                Answer::Never => std::future::pending().await,
                Answer::Endless => Response::builder()
                    .status(500)
                    .body(Body::from_stream(stream::repeat(Ok::<_, Infallible>("more ")))),
            };
            reply.unwrap()
        };
        let mut server = JoinSet::new();
        server.spawn(async {
            axum::serve(listener, axum::Router::new().fallback(handler)).await.unwrap()
        });
        Self { url: format!("http://127.0.0.1:{port}/hook"), port, hooks, _server: server }
    }

    pub fn hooks(&self) -> Vec<Hook> {
        self.hooks.borrow().clone()
    }

    /// One field of each body, in order of arrival.
    pub fn each(&self, field: &str) -> Vec<String> {
        self.hooks
            .borrow()
            .iter()
            .map(|hook| hook.json[field].as_str().unwrap().to_owned())
            .collect()
    }

    pub async fn reached(&self, count: usize) {
        let mut hooks = self.hooks.subscribe();
        let arrived = tokio::time::timeout(
            Duration::from_secs(60),
            hooks.wait_for(|hooks| hooks.len() >= count),
        )
        .await
        .is_ok();
        assert!(arrived, "{} of {count} webhooks arrived", self.hooks().len());
    }
}
