//! Which requests get a record, and what it says.

use keyward_authorizer::Authorizer;
use keyward_store::Table;
use serde_json::{Value, json};

use super::{DAY, HOUR, ID, billed, customer, each, encoded, figures};
use crate::harness::event::{http_api_event, rest_api_event};
use crate::harness::signer::{Credential, SESSIONS};
use crate::harness::{Calls, Fault, HOME, Stack, portal};

#[tokio::test]
async fn a_record_says_what_verify_was_told_and_follows_its_settlement() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let asked = json!({
        "chargeId": ID, "route": "POST /chat?secret=1", "feature": "batch", "tag": "small",
        "ip": "::ffff:203.0.113.7", "cost": 400, "estimate": true,
    });
    let verdict = stack.verdict(&key, asked).await;
    let mut record = json!({
        "chargeId": verdict["chargeId"], "at": stack.now(), "day": "2030-01-15", "keyId": key.id,
        "route": "POST /chat", "feature": "batch", "tag": "small", "ip": "203.0.113.7",
        "credits": 400, "estimate": 400, "refunded": false, "status": null,
    });
    assert_eq!((billed(&stack, &key).await, &verdict["chargeId"]), ([1, 400], &json!(ID)));
    assert_eq!(stack.charges(&key.tenant, "").await, [record.clone()]);

    stack.advance(HOUR / 2);
    stack.settle(verdict["receipt"].as_str().unwrap(), 30).await.ok();
    record["credits"] = json!(30);
    assert_eq!(billed(&stack, &key).await, [1, 30]);
    assert_eq!(stack.charges(&key.tenant, "").await, [record]);
}

#[tokio::test]
async fn keyward_makes_an_id_where_none_is_given_and_two_checks_with_one_id_are_two_charges() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let plain = stack.verdict(&key, json!({})).await;
    assert_eq!(plain.get("receipt"), None);
    for _ in 0..2 {
        stack.advance(1);
        assert!(stack.verdict(&key, json!({ "chargeId": ID })).await["receipt"].is_string());
    }
    for id in ["", "too-short", &"a".repeat(37), "sixteen or more!", &key.secret] {
        let refused = stack.verify_on(&stack, &key, json!({ "chargeId": id })).await;
        assert!(!refused.invalid("chargeId: must be 16 to 36").text.contains(&key.secret));
    }
    assert_eq!(billed(&stack, &key).await, [3, 3]);
    let records = stack.charges(&key.tenant, "").await;
    assert_eq!(each(&records, "chargeId"), json!([ID, ID, plain["chargeId"]]));
    assert_eq!(each(&records, "route"), json!([null, null, null]));
}

#[tokio::test]
async fn forward_auth_and_the_authorizer_name_the_charge_that_they_record() {
    let stack = Stack::with_stream(&[]).await;
    let (key, proxy) = (customer(&stack).await, stack.verifier().await);
    let authorizer = Authorizer::new(&stack.gate(), "GET /orders geo:read cost=2".parse().unwrap());
    let mut ids = Vec::new();
    for event in [http_api_event, rest_api_event] {
        let event = event("GET /orders", Some(&key.secret), HOME).to_string();
        ids.insert(0, authorizer.invoke(&event).await.unwrap()["context"]["chargeId"].take());
        stack.advance(1);
    }
    // The second time, the client has sent the header that its proxy does not set.
    for other_uri in ["/orders/7?page=2", "/forged"] {
        let check = (stack.call("GET /v1/auth/check?cost=3").key(&key))
            .header("x-keyward-verifier", &proxy)
            .header("x-keyward-charge-id", ID)
            .header("x-original-method", "PUT")
            .header("x-original-uri", "/orders/7?page=2")
            .header("x-forwarded-uri", other_uri);
        ids.insert(0, check.await.has_status(200).header("x-keyward-charge-id").into());
        stack.advance(1);
    }
    assert_eq!(billed(&stack, &key).await, [4, 10]);
    let records = stack.charges(&key.tenant, "").await;
    assert!(each(&records, "chargeId") == json!(ids) && !ids.contains(&ID.into()));
    let routes = json!([null, "PUT /orders/7", "GET /orders", "GET /orders"]);
    assert_eq!(each(&records, "route"), routes);
}

#[tokio::test]
async fn every_kind_of_credential_has_a_record_for_each_request_that_the_history_counts() {
    let stack = Stack::with_stream(&[("API_KEYS", "a-static-key-0123456789")]).await;
    let master = stack.master().await;
    let session = stack.session(&master, json!({})).await;
    let (device, reader) = (stack.device(&session).await, stack.read_only(&session).await);
    let key = stack.key(json!({ "tenantId": master.account })).await;
    let successor = stack.rotate(&key, json!({})).await;
    let as_key = |secret: &str| Credential::Header("x-api-key", secret.to_owned());
    for credential in [&device, &reader, &as_key(&key.secret), &as_key(&successor.secret)] {
        credential.call(&stack, "GET /v1/markets", json!({})).await.ok();
    }
    let order = session.call(&stack, "POST /v1/orders", json!({})).await;
    order.has_status_below(401);
    // Keyward's own routes are not billed.
    stack.me(&key).await.ok();
    session.call(&stack, SESSIONS, json!({})).await.ok();
    let portal = portal::session(&stack, &stack.admin, &master.account).await;
    stack.call("GET /v1/account/charges").key(portal).await.ok();
    let configured = stack.me("a-static-key-0123456789").await.ok();
    stack.call("GET /v1/markets").key("a-static-key-0123456789").await.ok();
    stack.catch_up().await;

    for (tenant, keys) in [(&*master.account, 5), (configured["tenantId"].as_str().unwrap(), 1)] {
        let summary = stack.summary(tenant, "by=key").await;
        let groups = summary["groups"].as_array().unwrap();
        assert_eq!((groups.len(), &summary["unlisted"]), (keys, &figures(0, 0)), "{summary}");
        assert_eq!(stack.history(tenant, "").await["total"]["requests"], keys);
    }
    let records = stack.charges(&master.account, "route=GET+/v1/markets").await;
    assert_eq!(each(&records, "ip"), json!([HOME, HOME, HOME, HOME]));
}

#[tokio::test]
async fn refusals_wrong_guesses_replays_and_checks_that_failed_list_nothing() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    assert_eq!(stack.admitted(&key, 1).await, 1);
    for asked in [json!({ "cost": 1_000 }), json!({ "scopes": ["a:b"] })] {
        assert_eq!(stack.verdict(&key, asked).await.get("chargeId"), None);
    }
    let guess = json!({ "key": format!("{}:{}x", key.id, key.secret) });
    assert_eq!(stack.as_admin("POST /api/keys/verify").json(guess).await.ok()["valid"], false);
    let outage = stack.proxy.inject(Calls::to("BatchGetItem"), Fault::Refuse);
    stack.verify_on(&stack, &key, json!({})).await.has_status(503);
    outage.lift();
    assert_eq!(billed(&stack, &key).await, [1, 1]);
    assert_eq!(stack.charges(&key.tenant, "").await.len(), 1);

    let payer = stack.key(json!({ "scopes": ["payments:write"] })).await;
    for _ in 0..3 {
        let pay = stack.call("POST /v1/payments").key(&payer).header("idempotency-key", "once");
        pay.json(json!({ "amount": 9, "currency": "EUR" })).await.created();
    }
    stack.catch_up().await;
    assert_eq!(
        each(&stack.charges(&payer.tenant, "").await, "route"),
        json!(["POST /v1/payments"])
    );
}

#[tokio::test]
async fn a_route_and_a_tag_are_cut_between_characters_stay_text_and_are_found_by_their_whole_text()
{
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let (route, tag) = (format!("GET /{}", "€".repeat(300)), "\"\u{1b}[2J\n=\0\\é".repeat(9));
    stack.verdict(&key, json!({ "route": route, "tag": tag })).await;
    stack.catch_up().await;
    let query = format!("route={}&tag={}", encoded(&route), encoded(&tag));
    let record = stack.charges(&key.tenant, &query).await.remove(0);
    assert_eq!([&record["route"], &record["tag"]], [&route[..98], &tag[..64]]);
}

#[tokio::test]
async fn batches_that_are_repeated_and_cut_differently_list_each_charge_once() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    for cost in 1..=6_u32 {
        let receipt = stack.estimate(&key, 50).await;
        stack.advance(cost.pow(3).into());
        stack.settle(&receipt, cost).await.ok();
        stack.me(&key).await.ok();
    }
    let images = stack.take_changes();
    for size in [1, 5, images.len()] {
        for batch in images.chunks(size) {
            stack.feed(batch).await;
        }
        assert_eq!(
            each(&stack.charges(&key.tenant, "").await, "credits"),
            json!([6, 5, 4, 3, 2, 1])
        );
    }
}

#[tokio::test]
async fn records_go_after_their_retention_and_the_summary_then_says_what_is_unlisted() {
    let stack = Stack::with_stream(&[("KEYWARD_CHARGE_RETENTION_DAYS", "2")]).await;
    let key = customer(&stack).await;
    stack.verdict(&key, json!({ "cost": 7 })).await;
    stack.catch_up().await;
    for (seconds, kept) in [(2 * DAY + 12 * HOUR - 1, 1), (1, 0)] {
        stack.advance(seconds);
        assert_eq!(stack.charges(&key.tenant, "").await.len(), kept);
    }
    assert_eq!(stack.summary(&key.tenant, "by=key").await["unlisted"], figures(1, 7));
    stack.items.delete_expired(stack.clock.now() + std::time::Duration::from_secs(1)).await;
    assert!(stack.items.all(Table::Usage).await.iter().all(|item| item.get("notes").is_none()));
}

#[tokio::test]
async fn a_damaged_page_fails_a_listing_and_a_damaged_note_does_not_hold_up_the_stream() {
    let stack = Stack::with_stream(&[]).await;
    let key = stack.key(json!({})).await;
    stack.admitted(&key, 2).await;
    let mut images = stack.take_changes();
    let noted = images.iter_mut().find(|image| image.get("note").is_some()).unwrap();
    noted["note"].as_object_mut().unwrap().values_mut().for_each(|it| *it = Value::from("AAAA"));
    stack.feed(&images).await;
    assert_eq!(stack.summary(&key.tenant, "by=key").await["unlisted"], figures(1, 1));

    let mut items = stack.items.all(Table::Usage).await.into_iter();
    let mut page = items.find(|item| item.get("notes").is_some()).unwrap();
    page["notes"] = json!({ "B": "AAAA" });
    stack.items.put(Table::Usage, page).await;
    for path in ["charges", "charges/summary?by=key"] {
        let line = format!("GET /api/tenants/{}/{path}", key.tenant);
        stack.as_admin(line).await.refused(500, "INTERNAL_ERROR");
    }
}
