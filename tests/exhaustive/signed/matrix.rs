//! Every credential against every route, pinned and unpinned. The expectations are written out by hand.

use keyward_api::Access;
use keyward_core::credentials::admin::AdminRole;
use serde_json::{Value, json};

use crate::harness::signer::{Credential, PASSKEY_SETTINGS, SESSIONS, Signer};
use crate::harness::sockets::connect;
use crate::harness::{Stack, assert_reaches, guarded_routes};

const LISTS: &str = "ListSessions ListDeviceKeys";
const READS: &str = "ListMarkets ListPrices GetMarket ListPredictions GetQuote GetPortfolio ListPositions ListTrades GetTrade GetTrace";
const MANAGES: &str = "RevokeSession CreateTenantKey RevokeTenantKey RevokeDeviceKey";

async fn every_credential(pin: Option<u32>) {
    let stack = Stack::with(&[
        PASSKEY_SETTINGS[0],
        PASSKEY_SETTINGS[1],
        ("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0"),
    ])
    .await;
    let first = stack.master().await;
    let master = Signer::new(if pin.is_some() { 1 } else { 2 }, &first.account);
    let mut terms = master.named();
    terms["subaccount"] = json!(pin);
    first.call(&stack, "POST /v1/auth/master-keys", terms).await.created();
    let session = stack.session(&master, json!({})).await;
    let (device, reader) = (stack.device(&session).await, stack.read_only(&session).await);
    let (token, ticket) = (stack.pairing(&device).await.1, stack.ticket(&device).await);

    let unpinned = |names| if pin.is_none() { names } else { "" };
    let master_may =
        format!("CreateSession {}", unpinned("AddMasterKey ListMasterKeys RemoveMasterKey"));
    let session_may =
        format!("Login ListTenantKeys PlaceOrder TransferCash {}", unpinned("WithdrawCash"));
    assert_reaches(
        &stack,
        "master",
        &Credential::Envelope(master),
        &[LISTS, MANAGES, master_may.trim()],
    )
    .await;
    assert_reaches(
        &stack,
        "envelope",
        &Credential::Envelope(session.clone()),
        &[LISTS, MANAGES, session_may.trim()],
    )
    .await;
    assert_reaches(
        &stack,
        "triple",
        &Credential::Triple(session),
        &[LISTS, MANAGES, session_may.trim()],
    )
    .await;
    assert_reaches(&stack, "write token", &token, &["WritePairing"]).await;
    for header in ["x-api-key", "x-device-key"] {
        assert_reaches(&stack, "ticket", &Credential::Header(header, ticket.clone()), &[]).await;
    }
    for (credential, elsewhere) in [(&device, "x-api-key"), (&reader, "x-device-key")] {
        let Credential::Header(_, secret) = credential else { unreachable!() };
        stack.call(SESSIONS).header(elsewhere, secret).await.refused(401, "API_KEY_INVALID");
        assert_eq!(connect(&stack, "c", secret).await, 401);
    }
    let made = reader.call(&stack, "POST /v1/auth/tokens", json!({})).await.created();
    let of_reader = Credential::Header("x-api-key", made["token"].as_str().unwrap().to_owned());
    assert_reaches(&stack, "a read-only key's token", &of_reader, &[READS]).await;
    assert_reaches(
        &stack,
        "read-only",
        &reader,
        &[
            LISTS,
            READS,
            "GetOwnKey RevokeOwnKey GetLimits CreateToken ListConnections EndConnection",
        ],
    )
    .await;
    assert_reaches(
        &stack,
        "device",
        &device,
        &[LISTS, READS, "CreatePairing GetPairing CompletePairing CreateTicket Logout GetLimits"],
    )
    .await;
}

#[tokio::test]
async fn unpinned_credentials_reach_exactly_their_routes() {
    every_credential(None).await;
}

#[tokio::test]
async fn pinned_credentials_reach_exactly_their_routes() {
    every_credential(Some(3)).await;
}

#[tokio::test]
async fn a_staff_session_reaches_what_its_roles_key_does_but_verify_and_the_guarded_api() {
    let stack = Stack::start().await;
    for role in [AdminRole::Owner, AdminRole::Support, AdminRole::Viewer] {
        let mut differences = Vec::new();
        for (route, line) in guarded_routes(&stack.key(json!({})).await) {
            let passes = async |credential| {
                let reply = stack.call(&line).key(credential).json(json!({})).await;
                assert!(reply.status < 429 && reply.status != 401, "{reply:?}");
                reply.status != 403
            };
            let key = passes(stack.staff_key(role).await).await;
            let session = passes(stack.staff_session("dana@example.com", role).await).await;
            if route.is_reference() && *route.access() != Access::Admin {
                assert!(!session, "{line}");
            } else if key != session {
                differences.push(format!("{}{}", if session { '+' } else { '-' }, route.name()));
            }
        }
        differences.sort_unstable();
        let verifying =
            if role.is_owner() { " -SettleEstimate -VerifyBatch -VerifyKey" } else { "" };
        assert_eq!(differences.join(" "), format!("+EndPortalSession{verifying}"), "{role}");
    }
}

#[tokio::test]
async fn an_api_key_even_an_admins_reaches_no_route_that_asks_for_a_role() {
    let stack = Stack::start().await;
    for (_, line) in guarded_routes(&stack.admin)
        .iter()
        .filter(|(route, _)| matches!(route.access(), Access::Roles(_)))
    {
        stack.as_admin(line).await.refused(403, "WRONG_CREDENTIAL");
    }
}

#[tokio::test]
async fn nothing_pinned_sees_mints_or_revokes_outside_its_subaccount() {
    let stack = Stack::start().await;
    let master = stack.master().await;
    let (wide, pinned) = (
        stack.session(&master, json!({})).await,
        stack.session(&master, json!({ "subaccount": 1 })).await,
    );
    let market = stack
        .as_admin("POST /api/markets")
        .json(json!({ "title": "?", "outcomes": ["a", "b"], "liquidity": "9" }))
        .await
        .created();
    let order = |subaccount| json!({ "marketId": market["id"], "outcomeIndex": 0, "side": "buy", "amount": "1", "subaccount": subaccount });
    for subaccount in [0, 1] {
        stack
            .as_admin(format!("POST /api/tenants/{}/credit", master.account))
            .json(json!({ "amount": "5", "subaccount": subaccount }))
            .await
            .ok();
        wide.call(&stack, "POST /v1/orders", order(subaccount)).await.has_status(200);
        stack.advance(1);
    }
    let (wide_reader, _) = (stack.read_only(&wide).await, stack.device(&wide).await);
    let get = async |credential: &Credential, path: &str| {
        credential.call(&stack, format!("GET /v1/{path}"), Value::Null).await
    };
    let outside = |list: Value, id: &str| {
        list.as_array().unwrap().iter().find(|entry| entry["subaccount"] != 1).unwrap()[id]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let trade = outside(get(&wide_reader, "trades").await.ok()["trades"].take(), "id");
    let device = outside(
        get(&wide_reader, "auth/device-keys").await.ok()["device_keys"].take(),
        "device_key_id",
    );
    let key = get(&wide_reader, "auth/api-keys/me").await.ok()["id"].as_str().unwrap().to_owned();

    for reader in [stack.read_only(&pinned).await, stack.device(&pinned).await] {
        for (path, list) in [
            ("trades", "trades"),
            ("portfolio/positions", "positions"),
            ("auth/sessions", "sessions"),
        ] {
            let entries = get(&reader, path).await.ok()[list].take();
            assert!(
                entries.as_array().unwrap().len() == 1 && entries[0]["subaccount"] == 1,
                "{entries}"
            );
        }
        assert_eq!(get(&reader, "portfolio").await.ok(), json!({ "subaccount": 1, "cash": "4" }));
        assert!(!get(&reader, "auth/device-keys").await.has_status(200).text.contains(&device));
        get(&reader, "portfolio?subaccount=0").await.refused(403, "REACH_EXCEEDED");
        get(&reader, &format!("traces/{trade}")).await.refused(404, "NOT_FOUND");
    }
    assert_eq!(pinned.call(&stack, "GET /v1/auth/api-keys", Value::Null).await.ok()["total"], 1);
    for (line, body, status) in [
        ("POST /v1/orders".to_owned(), order(0), 403),
        ("POST /v1/cash/transfer".to_owned(), json!({ "amount": "1", "from": 1, "to": 0 }), 403),
        ("POST /v1/auth/login".to_owned(), json!({ "subaccount": 0 }), 403),
        ("POST /v1/auth/api-keys".to_owned(), json!({ "subaccount": 0 }), 403),
        ("POST /v1/auth/api-keys".to_owned(), json!({ "scopes": ["trades:write"] }), 403),
        (format!("DELETE /v1/auth/api-keys/{key}"), json!({}), 404),
        (format!("DELETE /v1/auth/device-keys/{device}"), json!({}), 404),
    ] {
        pinned.call(&stack, line, body).await.has_status(status);
    }
    stack
        .as_admin(format!("PATCH /api/keys/{key}"))
        .json(json!({ "scopes": ["trades:write"] }))
        .await
        .refused(409, "CONFLICT");
}

#[tokio::test]
async fn all_pass_the_one_gate_under_their_tenants_tier_allowlist_and_lockout() {
    let stack = Stack::start().await;
    let master = stack.master().await;
    let session = stack.session(&master, json!({})).await;
    let all = [
        stack.device(&session).await,
        stack.read_only(&session).await,
        Credential::Triple(session),
        Credential::Envelope(master.clone()),
    ];
    stack
        .patch_tenant(
            &master.account,
            json!({ "tier": "pro", "ipAllowlist": crate::harness::HOME }),
        )
        .await;
    // Only the two secrets count as failures.
    for credential in all.iter().cycle().take(18) {
        assert_eq!(
            credential
                .call(&stack, SESSIONS, Value::Null)
                .await
                .has_status(200)
                .header("x-ratelimit-limit"),
            "2000"
        );
        credential
            .call(&stack, SESSIONS, Value::Null)
            .from("203.0.113.9")
            .await
            .refused(403, "IP_NOT_ALLOWED");
    }
    master
        .call(&stack, SESSIONS, Value::Null)
        .from("203.0.113.9")
        .await
        .refused(429, "AUTH_RATE_LIMITED");
    let log = stack.as_admin(format!("GET /api/audit?tenantId={}", master.account)).await.text;
    assert!(
        ["master_key.created", "session_key.created", "device_key.created", "IP_NOT_ALLOWED"]
            .iter()
            .all(|entry| log.contains(entry)),
        "{log}"
    );
}
