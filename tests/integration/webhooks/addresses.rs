//! The outbound guard, with a stub resolver. Only 127.0.0.1 is exempt, so a second receiver on
//! 127.0.0.2 stands for everything that must never be dialled.

use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use keyward_auth::{Resolver, Services};
use keyward_webhooks::worker::{Local, Worker};
use serde_json::json;

use super::{hooked, newest};
use crate::harness::{Answer, Function, Key, Receiver, Stack};

/// Services whose every name has the answer that is in `dns` at that moment. An empty one is a failure.
fn resolving(stack: &Stack, dns: &Arc<Mutex<&'static str>>) -> Services {
    let dns = dns.clone();
    let resolver = Resolver::from_fn(move |_| match *dns.lock().unwrap() {
        "" => Err(io::ErrorKind::NotFound.into()),
        answer => Ok(answer.split(' ').map(|ip| ip.parse::<IpAddr>().unwrap()).collect()),
    });
    Services { resolver, ..stack.services.clone() }
}

#[tokio::test]
async fn a_url_that_is_not_public_https_is_refused_when_saved() {
    let stack = Stack::start().await;
    let dns = Arc::new(Mutex::new("1.1.1.1 10.0.0.1"));
    let function = Function::new(resolving(&stack, &dns));
    let save = |url: &str| {
        function.call("POST /api/keys/create").key(&stack.admin).json(json!({ "webhookUrl": url }))
    };
    for url in [
        "https://[::ffff:127.0.0.1]/",
        "https://169.254.169.254/",
        "https://2130706433/",
        "https://mixed.example/",
        "http://1.1.1.1/",
    ] {
        save(url).await.invalid("webhookUrl");
    }
    *dns.lock().unwrap() = "1.1.1.1";
    save("http://public.example/").await.invalid("https://");
    save("https://public.example/").await.created();
}

#[tokio::test]
async fn what_a_name_resolves_to_is_checked_at_every_attempt() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let forbidden = std::net::TcpListener::bind(("127.0.0.2", receiver.port)).unwrap();
    forbidden.set_nonblocking(true).unwrap();
    let dns = Arc::new(Mutex::new("127.0.0.1"));
    let services = resolving(&stack, &dns);
    let url = json!({ "webhookUrl": format!("http://hooks.example:{}/", receiver.port), "scopes": ["webhooks:read"] });
    let key: Key = Function::new(services.clone())
        .call("POST /api/keys/create")
        .key(&stack.admin)
        .json(url)
        .await
        .created()
        .into();
    let id = stack.publish(&key, json!({})).await;

    let worker = Local::new(Worker::new(services));
    for (answer, error) in [
        ("", "did not resolve"),
        ("127.0.0.2", "the URL"),
        ("127.0.0.1 127.0.0.2", "the URL"),
        ("::ffff:127.0.0.2", "the URL"),
    ] {
        *dns.lock().unwrap() = answer;
        worker.run_due(|| stack.advance(3_600)).await.unwrap();
        let log = newest(&stack, &key, "logs").await;
        assert!(
            log["error"].as_str().unwrap().contains(error) && receiver.hooks().is_empty(),
            "{answer}: {log}"
        );
    }
    *dns.lock().unwrap() = "127.0.0.1";
    worker.run_due(|| stack.advance(3_600)).await.unwrap();
    assert_eq!(
        (receiver.each("id"), forbidden.accept().unwrap_err().kind()),
        (vec![id], io::ErrorKind::WouldBlock)
    );
}

#[tokio::test]
async fn an_address_whose_exemption_has_ended_is_not_dialled() {
    let (stack, receiver) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let key = hooked(&stack, &format!("https://127.0.0.1:{}/", receiver.port)).await;
    stack.publish(&key, json!({})).await;
    let redeployed = stack.function_with(&[("KEYWARD_WEBHOOK_ALLOW_CIDRS", "")]).services;
    Local::new(Worker::new(redeployed)).run_due(|| ()).await.unwrap();
    assert!(newest(&stack, &key, "logs").await["error"].as_str().unwrap().contains("not public"));
}

#[tokio::test]
async fn a_redirect_is_a_failure_and_is_not_followed() {
    let (stack, elsewhere) = (Stack::with_webhooks().await, Receiver::accepting().await);
    let target = elsewhere.url.clone();
    let receiver =
        Receiver::start(move |_| Answer::WithHeader(302, "location", target.clone())).await;
    let key = hooked(&stack, &receiver.url).await;
    stack.publish(&key, json!({})).await;
    stack.work(0).await;
    assert_eq!(
        (&newest(&stack, &key, "events").await["status"], elsewhere.hooks().len()),
        (&json!("retrying"), 0)
    );
}
