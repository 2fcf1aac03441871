//! Checks that are served together. The simulator holds a batch against its checks sent one by one.

use std::convert::Infallible;
use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::{join, join_all};
use keyward_auth::Keyward;
use keyward_auth::layer::Peer;
use keyward_store::Table;
use serde_json::{Value, json};
use tower::{Layer, ServiceExt, service_fn};

use crate::harness::{Call, Calls, Fault, HOME, Key, Stack, WRONG_KEY};

const BATCH: &str = "POST /api/keys/verify-batch";

/// Keys of one tenant, which has a limit of 1,000 requests.
async fn siblings(stack: &Stack, count: usize) -> Vec<Key> {
    let mut keys =
        vec![stack.customer(json!([{ "name": "cap", "per": "total", "max": 1_000 }])).await];
    while keys.len() < count {
        keys.push(stack.sibling(&keys[0], json!({})).await);
    }
    keys
}

fn checks(keys: &[Key], count: usize) -> Vec<Value> {
    keys.iter()
        .cycle()
        .take(count)
        .map(|key| json!({ "key": key.secret, "ip": "203.0.113.7" }))
        .collect()
}

fn codes(verdicts: &[Value]) -> Vec<&str> {
    verdicts
        .iter()
        .map(|it| it["code"].as_str().or(it["error"]["code"].as_str()).unwrap())
        .collect()
}

fn writes_to(name: &str) -> Calls {
    let name = name.to_owned();
    Calls::writes().matching(move |call| call.body["Key"].to_string().contains(&name))
}

async fn get(keyward: &Keyward, key: &Key) -> u16 {
    let handler = service_fn(async |_| Ok::<_, Infallible>(http::Response::new(String::new())));
    let peer = Peer(HOME.parse::<IpAddr>().unwrap());
    let request = http::Request::get("/").header("x-api-key", &key.secret).extension(peer);
    let Ok(response) =
        keyward.require([""; 0]).layer(handler).oneshot(request.body(()).unwrap()).await;
    response.status().as_u16()
}

#[tokio::test]
async fn a_warm_batch_is_one_round_trip_with_one_write_for_each_meter() {
    let stack = Stack::start().await;
    let keys = siblings(&stack, 5).await;
    stack.verdicts(&checks(&keys, 5)).await;
    stack.proxy.take_calls();
    let held = stack.proxy.inject(Calls::all(), Fault::Hang);
    let (verdicts, ()) = join(stack.verdicts(&checks(&keys, 100)), async {
        held.reached(7).await;
        held.lift();
    })
    .await;
    let calls = stack.proxy.take_calls();
    assert_eq!((calls.len(), calls.iter().filter(|it| it.is_write()).count()), (7, 6));
    let used: Vec<_> =
        verdicts.iter().map(|it| it["limits"][0]["used"].as_u64().unwrap()).collect();
    assert_eq!(used, (6..=105).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_batch_that_is_empty_too_long_or_too_large_is_refused_whole() {
    let stack = Stack::start().await;
    let keys = siblings(&stack, 1).await;
    let send = |checks: &[Value]| stack.verify_batch_on(&stack, checks);
    send(&[]).await.invalid("checks: must hold 1 to 100 checks, and holds 0");
    send(&checks(&keys, 101)).await.invalid("checks: must hold 1 to 100 checks, and holds 101");
    let large = json!({ "key": keys[0].secret, "tag": "a".repeat(3_000) });
    send(&vec![large; 100]).await.refused(413, "PAYLOAD_TOO_LARGE").says("256 KiB");
    stack.as_admin(BATCH).await.invalid("missing field `checks`");
    let body = json!({ "checks": checks(&keys, 2) });
    stack.as_admin(format!("{BATCH}?dryRun=true")).json(body.clone()).await.invalid("dryRun");
    stack.call(BATCH).key(&keys[0]).json(body.clone()).await.refused(403, "INSUFFICIENT_SCOPE");
    assert_eq!(stack.used(&keys[0].tenant).await, [0]);
    stack.as_admin(format!("{BATCH}?_=1")).json(body).await.ok();
    assert_eq!(stack.used(&keys[0].tenant).await, [2]);
}

#[tokio::test]
async fn a_check_that_cannot_be_read_fails_alone() {
    let stack = Stack::start().await;
    let keys = siblings(&stack, 1).await;
    let (good, deep) = (checks(&keys, 1)[0].to_string(), "[".repeat(500) + &"]".repeat(500));
    let bad = ["7", "null", r#"{"ip":"nowhere"}"#, r#"{"kye":"a"}"#, r#"{"key":"\ud800"}"#, &deep];
    let body = format!(r#"{{"checks":[{good},{},{good}]}}"#, bad.join(","));
    let answer = stack.as_admin(BATCH).body(body).await.ok();
    let verdicts = answer["verdicts"].as_array().unwrap();
    for (check, verdict) in bad.iter().zip(&verdicts[1..]) {
        let alone = stack.as_admin("POST /api/keys/verify").body(*check).await;
        let error = json!({ "code": "VALIDATION_FAILED", "message": alone.json["detail"] });
        assert_eq!(*verdict, json!({ "valid": false, "error": error }));
    }
    assert_eq!([0, 7].map(|at| &verdicts[at]["limits"][0]["used"]), [1, 2]);
}

#[tokio::test]
async fn a_damaged_key_or_a_meter_that_is_throttled_fails_only_its_own_checks() {
    let stack = Stack::start().await;
    let keys = siblings(&stack, 3).await;
    stack.verdicts(&checks(&keys, 3)).await;
    stack
        .items
        .set(Table::Keys, &format!("KEY#{}", keys[0].id), "createdAt", json!({ "S": "never" }))
        .await;
    let _throttled = stack.proxy.inject(writes_to(&keys[1].id), Fault::Throttle);
    let verdicts = stack.verdicts(&checks(&keys, 6)).await;
    assert_eq!(codes(&verdicts), ["INTERNAL_ERROR", "DEPENDENCY_UNAVAILABLE", "VALID"].repeat(2));
    assert_eq!([2, 5].map(|at| &verdicts[at]["limits"][0]["used"]), [4, 5]);
    assert_eq!(stack.used(&keys[0].tenant).await, [5]);
}

#[tokio::test]
async fn if_failures_cannot_be_recorded_nothing_is_told_that_depends_on_them() {
    let stack = Stack::start().await;
    let keys = siblings(&stack, 1).await;
    let from = |key: &str, ip: &str| json!({ "key": key, "ip": ip });
    let mut asked = vec![from(WRONG_KEY, "203.0.113.7"); 10];
    asked.extend(["203.0.113.7", "203.0.113.8"].map(|ip| from(&keys[0].secret, ip)));
    let throttled = stack.proxy.inject(writes_to("LOCKOUT#"), Fault::Throttle);
    assert_eq!(
        codes(&stack.verdicts(&asked).await),
        [&["DEPENDENCY_UNAVAILABLE"; 11][..], &["VALID"]].concat()
    );
    throttled.lift();
    let expected = [&["API_KEY_INVALID"; 10][..], &["AUTH_RATE_LIMITED", "VALID"]].concat();
    assert_eq!(codes(&stack.verdicts(&asked).await), expected);
    assert_eq!(stack.used(&keys[0].tenant).await, [2]);
}

#[tokio::test]
async fn a_revoked_key_or_verifier_leaves_nothing_spent_however_many_shares_it_has() {
    let stack = Stack::with_stream(&[]).await;
    let (keys, verifier) = (siblings(&stack, 2).await, stack.verifier().await);
    let send =
        |checks: Vec<Value>| stack.call(BATCH).key(&verifier).json(json!({ "checks": checks }));
    send(checks(&keys, 2)).await.ok();
    stack.revoke(&keys[0]).await;
    let mut asked = vec![json!({ "key": keys[0].secret }); 99];
    asked.insert(50, json!({ "key": keys[1].secret }));
    // Each write is applied, and sent again.
    let lost = stack.proxy.inject(Calls::first_sends().matching(Call::is_write), Fault::LoseReply);
    assert_eq!(send(asked).await.ok()["verdicts"][50]["limits"][0]["used"], 3);
    lost.lift();
    stack.revoke(&verifier).await;
    send(checks(&keys[1..], 100)).await.refused(401, "API_KEY_REVOKED");
    stack.catch_up().await;
    assert_eq!(stack.used(&keys[0].tenant).await, [3]);
    assert_eq!(stack.charges(&keys[0].tenant, "").await.len(), 3);
    let audit =
        stack.as_admin(format!("GET /api/audit?type=auth.failed&keyId={}", keys[0].id)).await.ok();
    assert_eq!(audit["entries"][0]["count"], 99);
}

#[tokio::test]
async fn the_layer_gathers_unless_told_not_to() {
    let stack = Stack::start().await;
    let key = &siblings(&stack, 1).await[0];
    // One goes alone, and the rest in two batches.
    for (gathers, reads) in [(true, 3), (false, 150)] {
        let keyward = Keyward::from(stack.gate()).gather(gathers);
        stack.patch_key(key, json!({ "rateLimit": 1_000 })).await;
        assert_eq!(get(&keyward, key).await, 200);
        stack.proxy.take_calls();
        assert_eq!(
            join_all((0..150).map(|_| tokio::task::unconstrained(get(&keyward, key)))).await,
            [200; 150]
        );
        assert_eq!(stack.proxy.take_calls().iter().filter(|it| !it.is_write()).count(), reads);
    }
    assert_eq!(stack.used(&key.tenant).await, [302]);
}

#[tokio::test]
async fn a_gathered_check_never_joins_a_read_that_has_been_sent() {
    let stack = Stack::start().await;
    let (key, keyward) = (&siblings(&stack, 1).await[0], Keyward::from(stack.gate()));
    assert_eq!(get(&keyward, key).await, 200);
    let read = stack.proxy.inject(Calls::to("BatchGetItem").first(2), Fault::HangAfter);
    let before = join(get(&keyward, key), get(&keyward, key));
    let (before, after) = join(before, async {
        read.reached(2).await;
        stack.revoke(key).await;
        let after = get(&keyward, key).await;
        read.lift();
        after
    })
    .await;
    assert_eq!((before, after), ((200, 200), 401));
}

#[tokio::test]
async fn a_client_that_hangs_up_on_a_batch_pays_nothing_and_the_rest_are_served() {
    let stack = Stack::start().await;
    let (key, keyward) = (&siblings(&stack, 1).await[0], Keyward::from(stack.gate()));
    assert_eq!(get(&keyward, key).await, 200);
    let landed = stack.proxy.inject(writes_to(&key.tenant).first(2), Fault::HangAfter);
    let (stayed, ()) = join(join(get(&keyward, key), get(&keyward, key)), async {
        tokio::select! {
            biased;
            status = get(&keyward, key) => panic!("{status}"),
            () = landed.reached(2) => landed.lift(),
        }
    })
    .await;
    assert_eq!(stayed, (200, 200));
    let comes_back = async {
        while stack.used(&key.tenant).await != [3] {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), comes_back).await.expect("the debit stayed");
}
