//! What a request costs in store calls.

use keyward_store::Table;
use serde_json::json;

use crate::harness::connections::{LOGIN, RESOURCE};
use crate::harness::{Call, Calls, Fault, Key, Request, Stack, WRONG_KEY};

#[tokio::test]
async fn a_warm_known_key_costs_one_round_trip_and_one_write() {
    let stack = Stack::start().await;
    let restricted = json!({
        "ipAllowlist": [crate::harness::HOME],
        "credits": { "remaining": 100, "refill": { "amount": 100, "interval": "daily" } },
    });
    for key in [stack.key(json!({})).await, stack.key(restricted).await, stack.admin.clone()] {
        stack.me(&key).await.ok();
        // In the same minute, and as the first request of a minute, an hour and a day.
        for seconds in [0, 1, 60, 3_600, 86_400] {
            stack.advance(seconds);
            assert_one_round_trip(&stack, stack.me(&key)).await;
        }
    }
}

#[tokio::test]
async fn so_does_a_key_that_other_functions_are_using() {
    let stack = Stack::start().await;
    let (key, other) = (stack.key(json!({})).await, stack.function());
    stack.me(&key).await.ok();
    other.me(&key).await.ok();
    assert_one_round_trip(&stack, stack.me(&key)).await;
}

#[tokio::test]
async fn so_does_a_static_key() {
    let stack = Stack::with(&[("API_KEYS", "a-static-key-0001")]).await;
    stack.me("a-static-key-0001").await.ok();
    assert_one_round_trip(&stack, stack.me("a-static-key-0001")).await;
}

#[tokio::test]
async fn so_does_a_key_that_was_imported_by_its_hash() {
    let stack = Stack::start().await;
    let row = json!({ "keyHash": keyward_core::text::digest("a-hashed-key-0001"), "hashScheme": "sha256" });
    stack.as_admin("POST /api/keys/import").json(json!({ "keys": [row] })).await.ok();
    stack.me("a-hashed-key-0001").await.ok();
    assert_one_round_trip(&stack, stack.me("a-hashed-key-0001")).await;
}

#[tokio::test]
async fn so_do_a_token_a_key_id_and_an_uncharged_check() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let token = stack.token(&key, json!({ "subject": "user-42" })).await.secret;
    for asked in [
        json!({ "key": token }),
        json!({ "keyId": key.id }),
        json!({ "key": key.secret, "count": false }),
    ] {
        let verify = || stack.as_admin("POST /api/keys/verify").json(asked.clone());
        assert_eq!(verify().await.ok()["valid"], true);
        assert_one_round_trip(&stack, verify()).await;
    }
    let unseen = stack.token(&key, json!({})).await;
    assert_one_round_trip(&stack, stack.verify_on(&stack, &unseen, json!({}))).await;
}

#[tokio::test]
async fn so_does_a_connection_of_either_sort() {
    let stack = Stack::start().await;
    let tenant = stack.tenant(json!({ "name": "Acme", "grantableScopes": ["geo:read"] })).await;
    stack.offer_connections(None).await;
    let pasted = stack
        .connect_with(&stack.key(json!({ "tenantId": tenant, "scopes": ["geo:read"] })).await)
        .await;
    stack.offer_connections(Some(LOGIN)).await;
    for connected in [pasted, stack.connect_tenant(&stack.admin, &tenant).await] {
        assert_eq!(connected.code(&stack).await, "VALID");
        let asked = json!({ "key": connected.access_token, "resource": RESOURCE });
        assert_one_round_trip(&stack, stack.as_admin("POST /api/keys/verify").json(asked)).await;
    }
}

#[tokio::test]
async fn so_do_verify_and_forward_auth_with_a_warm_verifier() {
    let stack = Stack::start().await;
    let (verifier, key) =
        (stack.key(json!({ "scopes": ["keys:verify"] })).await, stack.key(json!({})).await);
    for request in asking_about(&stack, &verifier, &key) {
        request.await.ok();
    }
    for request in asking_about(&stack, &verifier, &key) {
        assert_one_round_trip(&stack, request).await;
    }
}

#[tokio::test]
async fn a_verifier_that_has_just_been_revoked_is_refused_and_leaves_nothing_spent() {
    let stack = Stack::start().await;
    let key = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 1_000 }])).await;
    for (way, status) in [(0, 401), (1, 403)] {
        let verifier = stack.key(json!({ "scopes": ["keys:verify"] })).await;
        let ask = || asking_about(&stack, &verifier, &key).into_iter().nth(way).unwrap();
        ask().await.ok();
        stack.revoke(&verifier).await;
        let before = (stack.used(&key.tenant).await, stack.record(&key).await);
        ask().await.has_status(status);
        assert_eq!((stack.used(&key.tenant).await, stack.record(&key).await), before);
        // From then on the client's items are not touched at all.
        stack.proxy.take_calls();
        ask().await.has_status(status);
        assert!(
            stack.proxy.take_calls().iter().all(|call| !call.body.to_string().contains(&key.id))
        );
    }
}

#[tokio::test]
async fn a_revoked_verifiers_early_debit_refuses_no_real_request() {
    let stack = Stack::start().await;
    let verifier = stack.key(json!({ "scopes": ["keys:verify"] })).await;
    let key = stack.key(json!({ "credits": { "remaining": 100 } })).await;
    let ask = |cost: u32| {
        stack
            .call("POST /api/keys/verify")
            .key(&verifier)
            .json(json!({ "key": key.secret, "cost": cost }))
    };
    ask(0).await.ok();
    stack.revoke(&verifier).await;
    let meter = format!("METER#{}", key.id);
    let looks_again = move |call: &Call| call.body.to_string().contains(&meter);
    let [read, landed, waiting] = [
        (Calls::to("BatchGetItem").first(1), Fault::Hang),
        (Calls::writes().first(1), Fault::HangAfter),
        (Calls::to("BatchGetItem").matching(looks_again), Fault::Hang),
    ]
    .map(|(calls, fault)| stack.proxy.inject(calls, fault));
    let revoked = tokio::spawn(ask(100).into_future());
    tokio::join!(read.reached(1), landed.reached(1));
    let real = tokio::spawn(stack.verify_on(&stack.function(), &key, json!({})).into_future());
    waiting.reached(1).await;
    [read, landed].into_iter().for_each(|call| call.lift());
    revoked.await.unwrap().has_status(401);
    waiting.lift();
    assert_eq!(real.await.unwrap().ok()["code"], "VALID");
}

#[tokio::test]
async fn an_unseen_keys_debit_goes_out_beside_the_read_of_its_tenant() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    stack.proxy.take_calls();
    let held = [Calls::to("BatchGetItem").nth(2), Calls::writes()]
        .map(|it| stack.proxy.inject(it, Fault::Hang));
    let (reply, ()) = tokio::join!(stack.function().me(&key), async {
        for call in &held {
            call.reached(1).await;
        }
        held.into_iter().for_each(|call| call.lift());
    });
    reply.ok();
    assert_eq!(stack.proxy.take_calls().len(), 3);
}

#[tokio::test]
async fn an_unseen_key_of_a_disabled_tenant_leaves_nothing_spent() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "credits": { "remaining": 1 } })).await;
    stack.patch_tenant(&key.tenant, json!({ "disabled": true })).await;
    let before = stack.record(&key).await;
    stack.function().me(&key).await.refused(403, "TENANT_DISABLED");
    assert_eq!(stack.record(&key).await, before);
}

#[tokio::test]
async fn a_flood_over_a_limit_costs_one_read_each_is_counted_in_full_and_ends_with_a_top_up() {
    let stack = Stack::start().await;
    let on_a_plan = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 0 }])).await;
    let credited = stack.key(json!({ "credits": { "remaining": 0 } })).await;
    for key in [&on_a_plan, &credited] {
        assert_eq!(stack.admitted(key, 10).await, 0);
        stack.proxy.take_calls();
        assert_eq!(stack.admitted(key, 30).await, 0);
        let calls = stack.proxy.take_calls();
        assert!(calls.len() == 30 && !calls.iter().any(Call::is_write), "{calls:?}");
        stack.advance(5);
        let usage = stack.as_admin(format!("GET /api/keys/{}/usage", key.id)).await.ok();
        assert_eq!(usage["auth"]["24h"]["rateLimitRejections"], 40);
    }
    // What is held back at the end of an hour stays in that hour.
    stack.advance(3_599 - (stack.now() / 1_000 % 3_600) as u64);
    stack.admitted(&credited, 12).await;
    stack.advance(1);
    stack.admitted(&credited, 3).await;
    stack.advance(5);
    let usage = stack.as_admin(format!("GET /api/keys/{}/usage", credited.id)).await.ok();
    assert_eq!(usage["requests"]["hourly"][23]["rateLimitRejections"], 3);

    stack.grant(&on_a_plan.tenant, "monthly", 1).await.ok();
    stack.patch_key(&credited, json!({ "credits": { "remaining": 1 } })).await;
    assert_eq!([stack.admitted(&on_a_plan, 2).await, stack.admitted(&credited, 2).await], [1, 1]);
}

#[tokio::test]
async fn an_unknown_key_costs_a_read_of_itself_one_of_its_hashes_the_count_of_its_failure_and_its_audit_entry()
 {
    let stack = Stack::start().await;
    stack.me(WRONG_KEY).await.refused(401, "API_KEY_INVALID");
    assert!(stack.proxy.take_calls().iter().map(|call| &call.operation).eq([
        "BatchGetItem",
        "BatchGetItem",
        "UpdateItem",
        "UpdateItem"
    ]));
}

fn asking_about(stack: &Stack, verifier: &Key, key: &Key) -> [Request; 2] {
    [
        stack
            .call("POST /api/keys/verify")
            .key(verifier)
            .json(json!({ "key": key.secret, "ip": "203.0.113.7" })),
        stack.call("GET /v1/auth/check").key(key).header("x-keyward-verifier", &verifier.secret),
    ]
}

/// Neither call is answered until both have arrived, so neither can have waited for the other.
async fn assert_one_round_trip(stack: &Stack, request: Request) {
    stack.proxy.take_calls();
    let held = stack.proxy.inject(Calls::all(), Fault::Hang);
    let (reply, ()) = tokio::join!(request, async {
        held.reached(2).await;
        held.lift();
    });
    reply.ok();
    let (writes, reads): (Vec<_>, Vec<_>) =
        stack.proxy.take_calls().into_iter().partition(Call::is_write);
    let ([write], [read]) = (&writes[..], &reads[..]) else { panic!("{writes:#?} {reads:#?}") };
    assert_eq!(
        (&*read.operation, &*write.operation, &write.tables[..]),
        ("BatchGetItem", "UpdateItem", &[Table::Counters][..])
    );
    assert!(
        read.body["RequestItems"]
            .as_object()
            .unwrap()
            .values()
            .all(|keys| keys["ConsistentRead"] == true),
        "{read:?}"
    );
}
