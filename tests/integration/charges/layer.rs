//! What the tower layer charges for, in a real axum server.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Path;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::any;
use axum::{Extension, Router};
use http::StatusCode;
use keyward_auth::{Caller, Charging, Demand, Estimate, Keyward};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, mpsc};

use super::{billed, customer, each};
use crate::harness::{Calls, Fault, Key, Stack};

async fn serve(app: Router) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let service = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, service).into_future());
    address
}

async fn send(server: SocketAddr, key: &Key, path: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server).await.unwrap();
    let head = format!("host: shop\r\nconnection: close\r\nidempotency-key: {path}");
    let request = format!("POST {path} HTTP/1.1\r\n{head}\r\nx-api-key: {}\r\n\r\n", key.secret);
    stream.write_all(request.as_bytes()).await.unwrap();
    stream
}

async fn post(server: SocketAddr, key: &Key, path: &str) -> String {
    let mut answer = String::new();
    _ = send(server, key, path).await.read_to_string(&mut answer).await;
    answer
}

async fn act(Path(what): Path<String>, Extension(caller): Extension<Caller>) -> Response {
    match what.as_str() {
        "panic" => panic!("the handler failed"),
        "slash" => Redirect::permanent("/slash/").into_response(),
        "own" => Redirect::to("https://shop/own/").into_response(),
        "cdn" => Redirect::to("https://cdn.example/cdn/").into_response(),
        "signed" => Redirect::to("/signed/?signature=1").into_response(),
        "moved" => Redirect::to("/elsewhere").into_response(),
        "asked" => caller.refund().await.unwrap().credits.unwrap().to_string().into_response(),
        status => {
            (status.parse::<StatusCode>().unwrap(), caller.charge_id().to_owned()).into_response()
        }
    }
}

#[tokio::test]
async fn each_way_of_charging_refunds_what_it_says() {
    for (charging, expected) in [
        (Charging::All, "asked"),
        (Charging::Served, "502 panic slash own asked"),
        (Charging::Success, "404 502 panic slash own cdn signed moved asked"),
    ] {
        let stack = Stack::with_stream(&[]).await;
        let (key, keyward) = (customer(&stack).await, Keyward::from(stack.gate()));
        let gate = (keyward.require(["geo:read"]))
            .cost(|head| head.uri.path().len().try_into().unwrap())
            .tag(|head| Some(head.uri.path()[1..].to_owned()));
        let server = serve(Router::new().route("/{what}", any(act).layer(gate.charge(charging))));
        let (server, mut answers) = (server.await, Vec::new());
        for what in "200 404 502 panic slash own cdn signed moved asked".split(' ') {
            answers.push(post(server, &key, &format!("/{what}")).await);
            stack.advance(1);
        }
        let [requests, _] = billed(&stack, &key).await;
        let mut records = stack.charges(&key.tenant, "route=POST+/%7Bwhat%7D").await;
        records.reverse();
        assert!(answers[0].ends_with(records[0]["chargeId"].as_str().unwrap()), "{answers:?}");
        assert_eq!((&records[0]["credits"], &records[0]["ip"]), (&json!(4), &json!("127.0.0.1")));
        records.retain(|record| record["refunded"] == true);
        assert_eq!(each(&records, "tag"), json!(expected.split(' ').collect::<Vec<_>>()));
        assert_eq!(requests + records.len() as u64, 10);
    }
}

#[tokio::test]
async fn a_reported_cost_stands_whatever_the_status_and_a_replay_is_not_refunded() {
    let stack = Stack::with_stream(&[]).await;
    let (key, keyward) = (customer(&stack).await, Keyward::from(stack.gate()));
    let gate = || keyward.gate(Demand::default()).estimate(|_| 100).charge(Charging::Success);
    let settles = async |Extension(estimate): Extension<Estimate>| {
        estimate.settle(42).await.unwrap();
        StatusCode::BAD_GATEWAY
    };
    let once = || gate().with_idempotency(keyward.idempotency());
    let app = Router::new()
        .route("/settles", any(settles).layer(gate()))
        .route("/refuses", any(async || StatusCode::NOT_FOUND).layer(once()))
        .route("/serves", any(async || StatusCode::OK).layer(once()));
    let server = serve(app).await;
    for path in ["/settles", "/refuses", "/refuses", "/serves", "/serves"] {
        post(server, &key, path).await;
    }
    assert_eq!(billed(&stack, &key).await, [2, 142]);
}

#[tokio::test]
async fn a_client_that_hangs_up_pays() {
    let stack = Stack::with_stream(&[]).await;
    let (key, keyward) = (customer(&stack).await, Keyward::from(stack.gate()));
    let (began, mut handlers) = mpsc::unbounded_channel();
    let waits = async move || {
        let (_alive, dropped) = tokio::sync::oneshot::channel::<()>();
        began.send(dropped).unwrap();
        std::future::pending::<()>().await;
    };
    let gate = keyward.gate(Demand::default().cost(5)).charge(Charging::Served);
    let server = serve(Router::new().route("/", any(waits).layer(gate))).await;
    let client = send(server, &key, "/").await;
    let handler = handlers.recv().await.unwrap();
    drop(client);
    handler.await.unwrap_err();
    assert_eq!(keyward.flush(Duration::from_secs(60)).await, 0);
    assert_eq!(billed(&stack, &key).await, [1, 5]);
}

#[tokio::test]
async fn a_refund_and_a_settlement_wait_for_a_store_that_stopped_during_the_request() {
    let stack = Stack::with_stream(&[]).await;
    let (key, keyward) = (customer(&stack).await, Keyward::from(stack.gate()));
    let (admitted, stopped) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let signals = (admitted.clone(), stopped.clone());
    let handler = async move |Path(what): Path<String>, Extension(it): Extension<Estimate>| {
        signals.0.notify_one();
        signals.1.notified().await;
        if what == "streams" {
            it.settle(42).await.unwrap_err();
        }
        StatusCode::BAD_GATEWAY
    };
    let gate = keyward.gate(Demand::default().estimate(100)).charge(Charging::Served);
    let server = serve(Router::new().route("/{what}", any(handler).layer(gate))).await;
    for (path, expected) in [("/streams", [1, 42]), ("/fails", [1, 42])] {
        let (answer, outage) = tokio::join!(post(server, &key, path), async {
            admitted.notified().await;
            let outage = stack.proxy.inject(Calls::all(), Fault::Refuse);
            stopped.notify_one();
            outage
        });
        assert!(answer.starts_with("HTTP/1.1 502"), "{answer}");
        assert_eq!(keyward.flush(Duration::ZERO).await, 1);
        outage.lift();
        assert_eq!(keyward.flush(Duration::from_secs(60)).await, 0);
        assert_eq!(billed(&stack, &key).await, expected);
    }
}
