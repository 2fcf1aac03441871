//! Who the audit log says did what, who may see that, and the filters that find it.

use keyward_core::credentials::admin::AdminRole::{Owner, Support, Viewer};
use serde_json::{Value, json};

use super::{DANA, entries, portal_with};
use crate::harness::revocation::revokes;
use crate::harness::{Calls, Fault, Key, Stack};

fn each<'a>(records: &'a [Value], field: &str) -> Vec<&'a str> {
    records.iter().map(|it| it[field].as_str().unwrap_or("-")).collect()
}

#[tokio::test]
async fn a_customer_sees_and_finds_only_its_own_portals_people() {
    let stack = Stack::start().await;
    let session = stack.staff_session(DANA, Owner).await;
    let reader = json!({ "scopes": ["audit:read"] });
    let key: Key =
        stack.call("POST /api/keys/create").key(&session).json(reader).await.created().into();
    stack.advance(1);
    let portal = portal_with(&stack, &session, &key.tenant, json!({ "user": "kim" })).await;
    stack.call("POST /v1/auth/api-keys").key(&portal).json(json!({})).await.created();

    let made = entries(&stack, &format!("tenantId={}&type=key.created", key.tenant)).await;
    assert_eq!(
        [each(&made, "person"), each(&made, "personType")],
        [["kim", DANA], ["portal", "staff"]]
    );
    assert_eq!(
        (&made[1]["actor"], &made[1]["scopes"]),
        (&json!(session.id), &json!(["audit:read"]))
    );
    for (credential, sees_scopes) in [(&portal, true), (&key.secret, false)] {
        let own = async |query: &str| {
            let reply = stack.call(format!("GET /v1/audit/logs?{query}")).key(credential).await;
            assert!(!reply.text.contains(DANA), "{reply:?}");
            reply.ok()["entries"].as_array().unwrap().clone()
        };
        let made = own("type=key.created").await;
        assert_eq!(
            [each(&made, "person"), each(&made, "personType")],
            [["kim", "-"], ["portal", "-"]]
        );
        assert_eq!(made[1].get("scopes").is_some(), sees_scopes);
        assert_eq!(own("person=KIM").await.len(), 3);
        assert_eq!(own(&format!("person={DANA}")).await.len(), 0);
        assert!(own("").await.len() > 3);
    }
}

#[tokio::test]
async fn what_is_done_in_a_portal_is_in_the_trail_of_whoever_opened_it_under_any_name() {
    let stack = Stack::start().await;
    let (session, tenant) =
        (stack.staff_session(DANA, Owner).await, stack.key(json!({})).await.tenant);
    for terms in [json!({ "user": "kim" }), json!({})] {
        stack.advance(1);
        let portal = portal_with(&stack, &session, &tenant, terms).await;
        stack.call("POST /v1/auth/api-keys").key(&portal).json(json!({})).await.created();
    }
    let made = entries(&stack, &format!("type=key.created&person={DANA}")).await;
    assert_eq!([each(&made, "person"), each(&made, "openedBy")], [["-", "kim"], [DANA, DANA]]);
}

#[tokio::test]
async fn a_new_admin_keys_entry_has_its_role_and_a_refusal_has_its_person() {
    let stack = Stack::start().await;
    let support = stack.staff_key(Support).await;
    let entry = &entries(&stack, &format!("keyId={}", support.id)).await[0];
    assert_eq!(
        (&entry["role"], &entry["scopes"], entry.get("person")),
        (&json!("support"), &json!([]), None)
    );

    let viewer = stack.staff_session(DANA, Viewer).await;
    stack.call("POST /api/keys/create").key(&viewer).await.refused(403, "ADMIN_REQUIRED");
    stack.advance(1);
    // Anyone can name an id beside a wrong key.
    stack
        .call("GET /api/keys")
        .bearer(format!("{}:{}", viewer.id, support.secret))
        .await
        .has_status(401);
    assert_eq!(each(&entries(&stack, "type=auth.failed").await, "person"), ["-", DANA]);
}

#[tokio::test]
async fn a_cascade_that_the_worker_finishes_still_names_its_person() {
    let stack = Stack::start().await;
    let (session, root) = (
        stack.staff_session(DANA, Support).await,
        stack.key(json!({ "scopes": ["auth:manage"] })).await,
    );
    let child = stack.mint(&root, json!({})).await;
    let cascade = stack.call(format!("DELETE /api/keys/{}?cascade=true", root.id)).key(&session);
    stack
        .proxy
        .inject(Calls::writes().matching(revokes(&root.id)).first(1), Fault::HangAfter)
        .kill(cascade)
        .await;
    stack.me(&child).await.ok();
    stack.finish_cascades().await;
    let ended = entries(&stack, &format!("keyId={}&type=key.revoked", child.id)).await;
    assert_eq!([each(&ended, "actor"), each(&ended, "person")], [[&*session.id], [DANA]]);
}

#[tokio::test]
async fn the_filters_by_actor_person_and_maker_page_through_every_match_once() {
    let stack = Stack::start().await;
    let tenant = stack.tenant(json!({ "name": "Acme" })).await;
    let makers = [
        stack.staff_session(DANA, Owner).await,
        stack.staff_session(DANA, Owner).await,
        stack.admin.clone(),
    ];
    let mut made: [Vec<String>; 3] = Default::default();
    // More than one batch of a search, and several in each millisecond.
    for n in 0..111 {
        let request = stack.call("POST /api/keys/create").key(&makers[n % 3]);
        made[n % 3].push(Key::from(request.json(json!({ "tenantId": tenant })).await.created()).id);
        stack.advance(u64::from(n % 10 == 0));
    }
    let sorted = |mut ids: Vec<&str>| {
        ids.sort_unstable();
        ids.join(" ")
    };
    let of = |makers: &[Vec<String>]| sorted(makers.iter().flatten().map(String::as_str).collect());
    for (query, expected) in
        [(format!("actor={}", makers[1].id), &made[1..2]), (format!("person={DANA}"), &made[..2])]
    {
        let found = entries(&stack, &format!("type=key.created&limit=30&{query}")).await;
        assert_eq!(sorted(each(&found, "keyId")), of(expected));
    }
    let portal = portal_with(&stack, &stack.admin, &tenant, json!({})).await;
    for (path, credential) in [("/api/keys", &stack.admin.secret), ("/v1/auth/api-keys", &portal)] {
        let line = format!("GET {path}?createdBy={}", makers[0].id);
        let request =
            |cursor: &str| stack.call(format!("{line}&limit=10&{cursor}")).key(credential);
        assert_eq!(
            sorted(each(&stack.pages("keys", request).await.concat(), "id")),
            of(&made[..1])
        );
        assert_eq!(request("").await.ok().get("total"), None);
        assert_eq!(stack.call(&line).key(credential).await.ok()["total"], 37);
    }
    assert_eq!(
        stack.as_admin("GET /api/keys?createdBy=cli").await.ok()["keys"][0]["id"],
        stack.admin.id
    );
    stack.as_admin(format!("GET /api/keys?createdBy={DANA}")).await.invalid("createdBy");
    stack.as_admin(format!("GET /api/audit?actor={DANA}")).await.invalid("actor");
}

#[tokio::test]
async fn an_erasure_removes_a_portals_user_and_keeps_the_staffs_name_on_any_route() {
    let stack = Stack::with_webhooks().await;
    let (session, tenant) =
        (stack.staff_session(DANA, Owner).await, stack.key(json!({})).await.tenant);
    let portal =
        portal_with(&stack, &session, &tenant, json!({ "user": "kim@acme.example" })).await;
    stack.call("POST /v1/auth/api-keys").key(&portal).json(json!({})).await.created();
    stack.call("GET /api/keys").key(&portal).await.has_status(403);
    stack.endpoint(&session, "http://127.0.0.1:9/hook", json!({ "tenantId": tenant })).await;
    assert_eq!(stack.holding("kim@acme.example").await.len(), 6);

    stack.erase(&tenant).await.data(202);
    stack.finish_erasures().await;
    assert_eq!(stack.holding("kim@acme.example").await, []);
    let kept = entries(&stack, &format!("tenantId={tenant}&person={DANA}")).await;
    let mut types = each(&kept, "type");
    types.sort_unstable();
    types.dedup();
    assert_eq!(
        types,
        [
            "endpoint.created",
            "key.created",
            "portal_link.created",
            "portal_link.revoked",
            "portal_session.created"
        ]
    );
}
