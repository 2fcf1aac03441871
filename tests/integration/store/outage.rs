//! With the store or the pepper out of reach, every guarded route answers 503 within 3 seconds.

use std::time::Duration;

use futures_util::FutureExt;
use keyward_auth::Services;
use keyward_store::Table;
use keyward_store::aws::Aws;
use keyward_store::secrets::Secrets;
use serde_json::json;
use tokio::task::JoinSet;

use crate::harness::{
    Calls, Fault, Function, Key, Reply, Request, Stack, WRONG_KEY, guarded_routes,
};

const STATIC_ADMIN: &str = "configured-admin-key";
const UNAVAILABLE: &str = "DEPENDENCY_UNAVAILABLE";

#[tokio::test]
async fn a_store_that_refuses_connections_lets_nobody_in() {
    assert_store_outage(Calls::all(), Fault::Refuse).await;
}

#[tokio::test]
async fn a_store_that_hangs_lets_nobody_in() {
    assert_store_outage(Calls::all(), Fault::Hang).await;
}

#[tokio::test]
async fn a_store_that_throttles_lets_nobody_in() {
    assert_store_outage(Calls::all(), Fault::Throttle).await;
}

#[tokio::test]
async fn a_store_that_reads_but_cannot_count_lets_nobody_in() {
    let (stack, target) = warm_stack().await;
    stack.proxy.inject(Calls::writes(), Fault::Hang);
    for function in [&stack, &stack.function()] {
        // A revocation or an erasure goes ahead uncounted, and fails only at its own write.
        let is_counted = |name: &str| !name.starts_with("Revoke") && name != "EraseTenant";
        assert_unavailable(&stack, function, &target, is_counted).await;
    }
}

#[tokio::test]
async fn a_store_that_counts_but_cannot_read_lets_nobody_in() {
    assert_store_outage(Calls::to("BatchGetItem"), Fault::Hang).await;
}

#[tokio::test]
async fn a_request_whose_read_failed_spends_nothing() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 5 } })).await;
    stack.me(&key).await.ok();
    let outage = stack.proxy.inject(Calls::to("BatchGetItem"), Fault::Refuse);
    stack.me(&key).await.refused(503, UNAVAILABLE);
    outage.lift();
    assert_eq!(stack.me(&key).await.ok()["credits"]["remaining"], 3);
}

#[tokio::test]
async fn a_missing_or_garbled_pepper_lets_nobody_in_once_the_cache_ends() {
    let (stack, target) = warm_stack().await;
    let ring = std::fs::read(stack.pepper_file()).unwrap();
    std::fs::remove_file(stack.pepper_file()).unwrap();
    assert_all_unavailable(&stack, &stack.function(), &target).await;
    stack.advance(60);
    assert_all_unavailable(&stack, &stack, &target).await;
    for garbled in ["", "{}", r#"{"v":1,"seed":""}"#] {
        std::fs::write(stack.pepper_file(), garbled).unwrap();
        assert_all_unavailable(&stack, &stack, &target).await;
    }
    std::fs::write(stack.pepper_file(), ring).unwrap();
    stack.me(&target).await.ok();
}

#[tokio::test]
async fn a_secrets_manager_that_refuses_or_hangs_lets_nobody_in() {
    let (stack, target) = warm_stack().await;
    for fault in [Fault::Refuse, Fault::Hang] {
        let outage = stack.proxy.inject(Calls::to("GetSecretValue"), fault);
        let secrets = Secrets::from_manager(
            &Aws::local(stack.proxy.endpoint()),
            "pepper".into(),
            None,
            stack.clock.clone(),
        );
        assert_all_unavailable(
            &stack,
            &Function::new(Services { secrets, ..stack.services.clone() }),
            &target,
        )
        .await;
        outage.reached(1).await;
        outage.lift();
    }
}

#[tokio::test]
async fn ready_answers_in_time_when_the_store_hangs() {
    let stack = Stack::start().await;
    stack.proxy.inject(Calls::all(), Fault::Hang);
    in_time(stack.call("GET /v1/ready")).await.refused(503, UNAVAILABLE);
}

async fn assert_store_outage(calls: Calls, fault: Fault) {
    let (stack, target) = warm_stack().await;
    let outage = stack.proxy.inject(calls, fault);
    let cold = stack.function();
    tokio::join!(
        assert_all_unavailable(&stack, &stack, &target),
        assert_all_unavailable(&stack, &cold, &target)
    );
    outage.lift();
    stack.me(&target).from("203.0.113.9").await.ok();
}

async fn assert_all_unavailable(stack: &Stack, function: &Function, target: &Key) {
    assert_unavailable(stack, function, target, |_| true).await;
}

/// Calls the `named` routes at once with each kind of admin key, which would pass any of them, and tries the other callers.
async fn assert_unavailable(
    stack: &Stack,
    function: &Function,
    target: &Key,
    named: fn(&str) -> bool,
) {
    let before = stack.items.all(Table::Keys).await;
    let function = function.hurried();
    let mut requests =
        vec![function.me(target), function.me(WRONG_KEY), function.call("GET /test/public")];
    // These need no write to pass the gate, and would find nothing to write for.
    let tried = |name| {
        named(name)
            && ![
                "VerifyBatch",
                "SettleEstimate",
                "RefundCharge",
                "DeleteEndpoint",
                "EndConnection",
                "EndStaffSession",
            ]
            .contains(&name)
    };
    for (route, mut line) in
        guarded_routes(target).into_iter().filter(|(route, _)| tried(route.name()))
    {
        if route.name() == "EraseTenant" {
            line += &format!("?confirm={}", target.tenant);
        }
        // Verify does not meter its caller, so only a key to verify makes it write.
        let call = || function.call(&line).json(json!({ "key": target.secret }));
        requests.extend([call().key(&stack.admin), call().key(STATIC_ADMIN)]);
    }
    for reply in requests.into_iter().map(in_time).collect::<JoinSet<_>>().join_all().await {
        assert!(reply.refused(503, UNAVAILABLE).retry_after() >= 1);
        assert!(
            !reply.text.contains("127.0.0.1") && !reply.text.contains("pepper.json"),
            "the cause is for the log: {reply:?}"
        );
    }
    assert_eq!(stack.items.all(Table::Keys).await, before);
}

/// A race between two timers of one runtime, which load cannot reorder: the first poll starts the
/// request's own deadline, and only then does this one start.
async fn in_time(request: Request) -> Reply {
    let mut reply = request.into_future();
    match (&mut reply).now_or_never() {
        Some(reply) => reply,
        None => tokio::time::timeout(Duration::from_secs(3), reply)
            .await
            .expect("an answer within 3 seconds"),
    }
}

async fn warm_stack() -> (Stack, Key) {
    let stack =
        Stack::with(&[("ADMIN_API_KEYS", STATIC_ADMIN), ("KEYWARD_PUBLIC_TIER", "true")]).await;
    let target = stack.key(json!({})).await;
    stack.me(&target).await.ok();
    stack.me(STATIC_ADMIN).await.ok();
    (stack, target)
}
