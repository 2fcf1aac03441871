//! Listing records: filters, pages, and who may read them.

use keyward_store::Table;
use serde_json::{Value, json};

use super::{DAY, ID, customer, each};
use crate::harness::{Stack, portal};

#[tokio::test]
async fn each_filter_keeps_only_its_records() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    let other = stack.sibling(&key, json!({})).await;
    for (key, asked) in [
        (&key, json!({ "cost": 1, "route": "GET /a", "tag": "x", "ip": "2001:db8::1" })),
        (&key, json!({ "cost": 2, "route": "GET /a/b", "tag": "x", "chargeId": ID })),
        (&other, json!({ "cost": 3, "route": "GET /a", "ip": "2001:db8::2" })),
    ] {
        stack.verdict(key, asked).await;
        stack.advance(DAY);
    }
    stack.catch_up().await;
    stack.revoke(&other).await;
    for (query, costs) in [
        ("", json!([3, 2, 1])),
        ("from=2030-01-16", json!([3, 2])),
        ("from=2030-01-15&to=2030-01-16", json!([2, 1])),
        ("route=GET+/a", json!([3, 1])),
        ("tag=x", json!([2, 1])),
        ("tag=x&route=GET+/a", json!([1])),
        ("ip=2001:DB8:0::2", json!([3])),
        (&format!("chargeId={ID}"), json!([2])),
        (&format!("keyId={}", other.id), json!([3])),
        ("tag=y", json!([])),
    ] {
        assert_eq!(each(&stack.charges(&key.tenant, query).await, "credits"), costs, "{query}");
    }
}

#[tokio::test]
async fn a_bad_query_says_what_is_wrong() {
    let stack = Stack::with_stream(&[]).await;
    let (key, stranger) = (customer(&stack).await, stack.key(json!({})).await);
    for path in ["charges?", "charges/summary?by=key&"] {
        let get = |tenant: &str, query: &str| {
            stack.as_admin(format!("GET /api/tenants/{tenant}/{path}{query}"))
        };
        for (query, why) in [
            ("from=2030-01-02&to=2030-01-01", "2030-01-02 is after to"),
            ("from=2029-01-01&to=2030-02-05", "is 401 days"),
            ("chargeId=short", "chargeId"),
            ("keyId=nothing", "keyId"),
            ("ip=nowhere", "ip"),
            ("tag=", "tag: needs a value"),
            ("route", "route: needs a value"),
            ("chargeId=", "chargeId: needs a value"),
            ("routes=a", "routes"),
            ("cursor=forged", "cursor"),
        ] {
            get(&key.tenant, query).await.invalid(why);
        }
        let foreign = get(&key.tenant, &format!("keyId={}", stranger.id)).await;
        foreign.refused(404, "NOT_FOUND").says("this tenant has no such key");
        get("ten_00000000000000000000", "").await.refused(404, "NOT_FOUND");
    }
    for query in ["", "by=feature"] {
        let line = format!("GET /api/tenants/{}/charges/summary?{query}", key.tenant);
        stack.as_admin(line).await.invalid("by");
    }
}

#[tokio::test]
async fn pages_of_any_size_give_every_record_once_even_within_one_millisecond() {
    let stack = Stack::with_stream(&[]).await;
    let key = customer(&stack).await;
    for (gap, requests) in [(0, 7), (1, 3), (20, 4), (200, 3)] {
        for _ in 0..requests {
            stack.admitted(&key, 1).await;
            stack.advance(gap);
        }
        stack.catch_up().await;
    }
    let all = stack.charges(&key.tenant, "").await;
    assert!(all.len() == 17 && all.is_sorted_by_key(|it| -it["at"].as_i64().unwrap()));
    for limit in [1, 3, 17] {
        let line = format!("GET /api/tenants/{}/charges?limit={limit}", key.tenant);
        let pages = stack.pages("charges", |cursor| stack.as_admin(format!("{line}&{cursor}")));
        assert_eq!(pages.await.concat(), all, "{limit}");
    }
}

#[tokio::test]
async fn a_search_through_many_pages_reads_a_bounded_amount_and_goes_on_from_its_cursor() {
    let stack = Stack::with_stream(&[]).await;
    let key = stack.key(json!({})).await;
    stack.verdict(&key, json!({ "tag": "rare" })).await;
    for _ in 0..260 {
        stack.advance(130);
        stack.admitted(&key, 1).await;
    }
    stack.catch_up().await;
    let line = format!("GET /api/tenants/{}/charges?tag=rare", key.tenant);
    let pages = stack.pages("charges", |cursor| stack.as_admin(format!("{line}&{cursor}"))).await;
    assert_eq!((pages[0].len(), each(&pages.concat(), "tag")), (0, json!(["rare"])));
}

#[tokio::test]
async fn a_portal_and_an_unpinned_manager_read_their_own_tenants_records_and_no_others() {
    let stack = Stack::with_stream(&[]).await;
    let manager = || json!({ "scopes": ["auth:manage"] });
    let (key, stranger) = (stack.key(manager()).await, stack.key(manager()).await);
    let pinned = stack.sibling(&key, manager()).await;
    stack.items.set(Table::Keys, &pinned.id, "subaccount", json!({ "N": "1" })).await;
    let portal = portal::session(&stack, &stack.admin, &key.tenant).await;
    stack.admitted(&key, 2).await;
    stack.catch_up().await;
    let get = |by: &str, path: &str| stack.call(format!("GET /v1/account/charges{path}")).key(by);
    for own in [&key.secret, &portal] {
        assert_eq!(get(own, "").await.ok()["charges"], json!(stack.charges(&key.tenant, "").await));
        assert_eq!(
            get(own, "/summary?by=ip").await.ok(),
            stack.summary(&key.tenant, "by=ip").await
        );
    }
    assert_eq!(get(&stranger.secret, "").await.ok()["charges"], json!([]));
    let cursor = get(&key.secret, "?limit=1").await.ok()["cursor"].take();
    let cursor = format!("?limit=1&cursor={}", Value::as_str(&cursor).unwrap());
    get(&stranger.secret, &cursor).await.invalid("cursor");
    for path in ["?", "/summary?by=ip&"] {
        get(&stranger.secret, &format!("{path}keyId={}", key.id)).await.refused(404, "NOT_FOUND");
        get(&pinned.secret, path).await.refused(403, "REACH_EXCEEDED").says("subaccount 1");
    }
}

#[tokio::test]
async fn with_only_a_last_day_the_range_is_the_billing_period_that_was_in_force_then() {
    let stack = Stack::with_stream(&[]).await;
    let key = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    stack.advance(30 * DAY);
    stack.patch_tenant(&key.tenant, json!({ "billingDay": 10, "restartPeriod": true })).await;
    let of_the_tenant = format!("/api/tenants/{}", key.tenant);
    for (start, by) in [("/v1/account", &key), (&of_the_tenant, &stack.admin)] {
        for path in ["charges?", "charges/summary?by=key&"] {
            let answer = stack.call(format!("GET {start}/{path}to=2030-01-20")).key(by).await.ok();
            assert_eq!([&answer["from"], &answer["to"]], ["2030-01-01", "2030-01-20"]);
        }
    }
}
