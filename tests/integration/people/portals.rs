//! A portal link's `user` and `readOnly`.

use keyward_store::Table;
use serde_json::json;

use super::{VIEW, entries, portal_with};
use crate::harness::connections::{LOGIN, Visit, hidden_fields};
use crate::harness::{Stack, guarded_routes, portal};

#[tokio::test]
async fn a_read_only_portal_reads_all_that_another_does_and_only_signs_out() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let reader = portal_with(&stack, &stack.admin, &key.tenant, json!({ "readOnly": true })).await;
    let writer = portal_with(&stack, &stack.admin, &key.tenant, json!({ "readOnly": false })).await;
    let (before, mut read) = (stack.items.all(Table::Keys).await, 0);
    for (route, line) in guarded_routes(&key) {
        if line.starts_with("GET") {
            let (own, usual) =
                (stack.call(&line).key(&reader).await, stack.call(&line).key(&writer).await);
            assert_eq!(own.status, usual.status, "{own:?}");
            read += usize::from(own.status == 200);
        } else if route.name() != "EndPortalSession" {
            stack.call(&line).key(&reader).json(json!({})).await.refused(403, "WRONG_CREDENTIAL");
        }
    }
    assert!(read > 10, "{read}");
    assert_eq!(stack.items.all(Table::Keys).await, before);
    stack.call("POST /v1/auth/api-keys").key(&reader).await.says("read-only");

    for (portal, is_read_only, format) in [(&reader, true, "3"), (&writer, false, "1")] {
        let seen = stack.call(VIEW).key(portal).await.ok();
        assert_eq!(seen["readOnly"], is_read_only);
        let item = stack
            .items
            .find(Table::Keys, &format!("KEY#{}", seen["keyId"].as_str().unwrap()))
            .await;
        assert_eq!(item["v"]["N"], format);
        stack.call("DELETE /v1/console/session").key(portal).await.ok();
    }
    let links = before.iter().filter(|it| it["kind"]["M"]["is"]["S"] == "portalLink");
    assert_eq!(links.filter(|it| it["v"]["N"] == "3").count(), 1);
}

#[tokio::test]
async fn a_links_terms_are_never_passed_over() {
    let stack = Stack::start().await;
    let line = format!("POST /api/tenants/{}/portal-link", stack.key(json!({})).await.tenant);
    for (terms, field) in [
        (json!({ "readOnly": "yes" }), "readOnly"),
        (json!({ "read_only": true }), "read_only"),
        (json!({ "user": "" }), "user"),
        (json!({ "user": "two\nlines" }), "user"),
        (json!({ "user": "a".repeat(256) }), "user"),
        (json!({ "readOnly": true, "challenge": "any" }), "readOnly"),
    ] {
        stack.as_admin(&line).json(terms).await.invalid(field);
    }
    stack.as_admin(format!("{line}?readOnly=true")).await.invalid("JSON body");

    let once = |terms| stack.as_admin(&line).header("idempotency-key", "once").json(terms);
    once(json!({ "user": "kim" })).await.created();
    assert_eq!(once(json!({ "user": "kim" })).await.created()["url"], json!(null));
    for other in [json!({ "user": "sam" }), json!({ "user": "kim", "readOnly": true })] {
        once(other).await.refused(422, "IDEMPOTENCY_CONFLICT");
    }
}

#[tokio::test]
async fn a_user_is_stored_only_as_the_person_of_its_credentials_and_entries() {
    let stack = Stack::start().await;
    let (tenant, user) = (stack.key(json!({})).await.tenant, "<b>Kim</b> \"é\"");
    let portal = portal_with(&stack, &stack.admin, &tenant, json!({ "user": user })).await;
    assert_eq!(stack.call(VIEW).key(&portal).await.ok()["person"], user);
    stack.call("POST /v1/auth/api-keys").key(&portal).json(json!({})).await.created();
    let mut holders = 0;
    for table in Table::ALL {
        for mut item in stack.items.all(*table).await {
            holders += usize::from(item["person"].take()["S"] == user);
            assert!(!item.to_string().contains("<b>Kim"), "{item}");
        }
    }
    // The link and the session; and the entries for spending the one, starting the other and making the key.
    assert_eq!(holders, 5);
    let plain = portal::session(&stack, &stack.admin, &tenant).await;
    assert_eq!(stack.call(VIEW).key(plain).await.ok()["person"], json!(null));
}

#[tokio::test]
async fn a_consent_links_user_is_the_person_who_connected_the_application() {
    let stack = Stack::start().await;
    stack.offer_connections(Some(LOGIN)).await;
    let tenant = stack.tenant(json!({ "name": "Acme", "grantableScopes": ["geo:read"] })).await;
    let visit = stack.register(json!({})).await.begin(&stack, &[]).await;
    let terms = json!({ "challenge": visit.fields["challenge"], "user": "kim" });
    let link = stack
        .as_admin(format!("POST /api/tenants/{tenant}/portal-link"))
        .json(terms)
        .await
        .created();
    let page = visit
        .open(&stack, link["url"].as_str().unwrap().strip_prefix("http://localhost").unwrap())
        .await;
    let visit = Visit { fields: hidden_fields(page.has_status(200)), ..visit };
    visit.answer(&stack, &[("decision", "allow")]).await.granted_code();
    assert_eq!(entries(&stack, "type=connection.created").await[0]["person"], "kim");
}
