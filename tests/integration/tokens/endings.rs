//! No token outlives or outreaches its key.

use keyward_core::credentials::access_token::{AccessToken, TokenTerms};
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::HOUR;
use keyward_manage::secrets::pepper::retire;
use serde_json::{Value, json};
use sha2::{Digest, Sha256, Sha512};

use crate::harness::import::import;
use crate::harness::pepper::{rotate, vault, work};
use crate::harness::revocation::cascade;
use crate::harness::tokens::PAGE;
use crate::harness::{HOME, Key, START, Stack, WRONG_KEY};

#[tokio::test]
async fn each_change_to_the_key_or_its_tenant_binds_the_next_request() {
    let stack = Stack::start().await;
    let asked = || json!({ "ip": HOME, "scopes": ["a:b"] });
    for (of_tenant, change, code) in [
        (false, json!({ "disabled": true }), "KEY_DISABLED"),
        (false, json!({ "scopes": ["c:d"] }), "INSUFFICIENT_SCOPE"),
        (false, json!({ "ipAllowlist": ["203.0.113.1"] }), "IP_NOT_ALLOWED"),
        (false, json!({ "rateLimit": 1 }), "RATE_LIMIT_EXCEEDED"),
        (false, json!({ "credits": { "remaining": 0 } }), "CREDITS_EXHAUSTED"),
        (true, json!({ "disabled": true }), "TENANT_DISABLED"),
        (true, json!({ "ipAllowlist": ["203.0.113.1"] }), "IP_NOT_ALLOWED"),
        (true, json!({ "paymentRequired": true }), "PAYMENT_REQUIRED"),
    ] {
        let key = stack.key(json!({ "scopes": ["a:b"] })).await;
        let token = stack.token(&key, json!({ "scopes": ["a:b"], "credits": 100 })).await;
        assert_eq!(stack.code_of(&token, asked()).await, "VALID");
        match of_tenant {
            true => stack.patch_tenant(&key.tenant, change).await,
            false => stack.patch_key(&key, change).await,
        };
        assert_eq!(stack.code_of(&token, asked()).await, code);
    }
}

#[tokio::test]
async fn a_wider_key_does_not_widen_a_token_that_names_its_scopes_or_give_it_keywards_own() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "scopes": ["a:b"] })).await;
    let (named, unnamed) =
        (stack.token(&key, json!({ "scopes": ["a:b"] })).await, stack.token(&key, json!({})).await);
    stack.patch_key(&key, json!({ "scopes": ["a:b", "c:d", "keys:verify"] })).await;
    assert_eq!(stack.verdict(&named, json!({})).await["scopes"], json!(["a:b"]));
    assert_eq!(stack.verdict(&unnamed, json!({})).await["scopes"], json!(["a:b", "c:d"]));
    let check = stack.call("GET /v1/auth/check").header("x-keyward-verifier", &unnamed).key(&key);
    check.await.refused(403, "UNTRUSTED_PROXY");
}

#[tokio::test]
async fn it_ends_on_time_or_with_its_key_and_an_extension_does_not_revive_it() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "expiresAt": stack.now() + 60_000 })).await;
    let (brief, capped) =
        (stack.token(&key, json!({ "expiresIn": 10 })).await, stack.token(&key, json!({})).await);
    assert_eq!(capped.record["expiresAt"], stack.now() + 60_000);
    for (seconds, token, code) in [
        (9, &brief, "VALID"),
        (1, &brief, "TOKEN_EXPIRED"),
        (49, &capped, "VALID"),
        (1, &capped, "API_KEY_EXPIRED"),
    ] {
        stack.advance(seconds);
        assert_eq!(stack.code_of(token, json!({})).await, code);
    }
    stack.patch_key(&key, json!({ "expiresAt": null })).await;
    assert_eq!(stack.code_of(&capped, json!({})).await, "TOKEN_EXPIRED");
}

#[tokio::test]
async fn it_ends_with_a_rotations_grace_and_in_a_cascade() {
    let stack = Stack::start().await;
    let root = stack.key(json!({ "scopes": ["auth:manage"] })).await;
    let child = stack.mint(&root, json!({ "scopes": ["auth:manage"] })).await;
    let old = stack.token(&child, json!({})).await;
    let successor = stack.rotate(&child, json!({ "graceSeconds": 30 })).await;
    let (in_grace, new) =
        (stack.token(&child, json!({})).await, stack.token(&successor, json!({})).await);
    let codes = async || {
        let checks = [&old, &in_grace, &new].map(|it| json!({ "key": it.secret }));
        stack.verdicts(&checks).await.iter().map(|it| it["code"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(codes().await, ["VALID"; 3]);
    stack.advance(30);
    assert_eq!(codes().await, ["API_KEY_EXPIRED", "API_KEY_EXPIRED", "VALID"]);
    cascade(&stack, &root.id).await.ok();
    assert_eq!(codes().await[2], "API_KEY_REVOKED");
}

#[tokio::test]
async fn it_survives_a_peppers_rotation_but_not_its_retirement_and_leaves_its_key_whole() {
    let stack = Stack::start().await;
    let (key, stale) = (stack.key(json!({})).await, stack.function());
    let old = stack.token(&key, json!({ "expiresIn": 3_600 })).await;
    stack.advance(50);
    stale.me(&key).await.ok();
    rotate(&stack).await;
    stack.advance(10);
    assert_eq!(stack.code_of(&old, json!({})).await, "VALID");
    let new = stack.token(&key, json!({})).await;
    // That function's ring does not hold the new pepper yet.
    stale.call("GET /v1/markets").key(&new).await.ok();
    stack.advance(300);
    retire(&work(&stack), &vault(&stack), 1).await.unwrap();
    stack.advance(60);
    for _ in 0..10 {
        stack.call("GET /v1/markets").key(&old).await.refused(401, "API_KEY_INVALID");
    }
    stack.me(&key).await.ok();
    for (credential, code) in [(&old, "API_KEY_INVALID"), (&new, "VALID"), (&key, "VALID")] {
        assert_eq!(stack.code_of(credential, json!({})).await, code);
    }
}

const FOREIGN: &str = "5|a-token-from-elsewhere";

async fn imported(stack: &Stack, row: Value) -> Key {
    let mut result = import(stack, json!([row])).await.remove(0);
    result["key"] = FOREIGN.into();
    result.into()
}

fn hashed(scheme: &str) -> Value {
    let hash = match scheme {
        "sha256" => hex::encode(Sha256::digest(FOREIGN)),
        "sha512" => hex::encode(Sha512::digest(FOREIGN)),
        _ => hex::encode(Sha256::digest(&FOREIGN[2..])),
    };
    json!({ "keyHash": hash, "hashScheme": scheme })
}

#[tokio::test]
async fn a_token_of_a_hashed_key_ends_when_any_other_import_of_that_key_does() {
    for (first, second) in [("sha256", "sha512"), ("sha512", "sanctum"), ("sanctum", "sha256")] {
        let stack = Stack::start().await;
        let key = imported(&stack, hashed(first)).await;
        let token = stack.token(&key, json!({})).await;
        stack.advance(1);
        let other = imported(&stack, hashed(second)).await;
        assert_eq!(stack.code_of(&token, json!({})).await, "VALID");
        stack.revoke(&other).await;
        for credential in [&key, &token] {
            assert_eq!(stack.code_of(credential, json!({})).await, "API_KEY_REVOKED", "{first}");
        }
    }
}

#[tokio::test]
async fn a_connection_of_a_hashed_key_ends_when_any_other_import_of_that_key_does() {
    let stack = Stack::start().await;
    stack.offer_connections(None).await;
    let key = imported(&stack, hashed("sha256")).await;
    stack.patch_key(&key, json!({ "scopes": ["geo:read"] })).await;
    let connected = stack.connect_with(&key).await;
    stack.advance(1);
    stack.revoke(&imported(&stack, hashed("sha512")).await).await;
    assert_eq!(connected.code(&stack).await, "API_KEY_REVOKED");
    connected.refresh(&stack, &[]).await.oauth_error(400, "invalid_grant", "has ended");
    assert!(stack.connections(&key.tenant).await.is_empty());
}

#[tokio::test]
async fn a_sanctum_keys_tokens_work_whichever_number_made_them() {
    let stack = Stack::start().await;
    let key = imported(&stack, hashed("sanctum")).await;
    let bare = Key { secret: FOREIGN[2..].to_owned(), ..key.clone() };
    for token in [stack.token(&key, json!({})).await, stack.token(&bare, json!({})).await] {
        assert_eq!(stack.code_of(&token, json!({})).await, "VALID");
    }
}

#[tokio::test]
async fn a_key_that_only_looks_like_a_token_is_a_key() {
    let stack = Stack::with(&[("KEYWARD_KEY_PREFIX", "kwt_")]).await;
    let key = stack.key(json!({})).await;
    assert!(key.secret.starts_with("kwt_"));
    stack.me(&key).await.ok();
    assert_eq!(stack.code_of(&stack.token(&key, json!({})).await, json!({})).await, "VALID");
}

#[tokio::test]
async fn the_pepper_and_the_tables_do_not_make_a_token() {
    let stack = Stack::start().await;
    let (used, unused) = (stack.key(json!({})).await, stack.key(json!({})).await);
    stack.token(&used, json!({})).await;
    let ring = Ring::from_json(&std::fs::read_to_string(stack.pepper_file()).unwrap()).unwrap();
    let terms = TokenTerms::until(START + HOUR);
    // The first has the key's secret, and shows that the others fail only for the lack of it.
    for (key, secret, code) in [
        (&used, &*used.secret, "VALID"),
        (&used, WRONG_KEY, "API_KEY_INVALID"),
        (&unused, WRONG_KEY, "API_KEY_INVALID"),
        (&stack.admin, WRONG_KEY, "API_KEY_INVALID"),
    ] {
        let item = stack.services.store.any_key(&key.id.parse().unwrap()).await.unwrap().unwrap();
        let token = AccessToken::new(
            &item,
            &secret.parse().unwrap(),
            terms.clone(),
            &ring,
            &stack.services.random,
        );
        let secret = token.seal(&ring, &stack.services.random).unwrap().expose().to_owned();
        assert_eq!(stack.code_of(&Key { secret, ..key.clone() }, json!({})).await, code);
    }
}

#[tokio::test]
async fn a_token_passes_a_lockout_and_no_refusal_of_one_or_of_a_public_key_counts() {
    let stack = Stack::start().await;
    let (key, revoked) = (stack.key(json!({})).await, stack.key(json!({})).await);
    let fenced = stack.key(json!({})).await;
    let public = stack.key(json!({ "allowedOrigins": [PAGE] })).await;
    let (good, expired) =
        (stack.token(&key, json!({})).await, stack.token(&key, json!({ "expiresIn": 10 })).await);
    let (orphan, outside) =
        (stack.token(&revoked, json!({})).await, stack.token(&fenced, json!({})).await);
    stack.patch_key(&fenced, json!({ "ipAllowlist": ["203.0.113.1"] })).await;
    stack.revoke(&revoked).await;
    stack.revoke(&public).await;
    stack.advance(10);
    let from_home = || json!({ "ip": HOME });
    for refused in [&expired, &orphan, &outside, &public] {
        let verdicts =
            stack.verdicts(&vec![json!({ "key": refused.secret, "ip": "192.0.2.1" }); 12]).await;
        assert!(
            verdicts.iter().all(|it| it["status"] == 401 || it["status"] == 403),
            "{verdicts:?}"
        );
    }
    assert_eq!(stack.code_of(&key, json!({ "ip": "192.0.2.1" })).await, "VALID");

    let altered = format!("{}A", good.secret);
    for _ in 0..10 {
        stack.call("GET /v1/markets").key(&altered).await.refused(401, "API_KEY_INVALID");
    }
    let code = async |key: &Key| {
        let verify = stack.as_admin("POST /api/keys/verify");
        let mut asked = from_home();
        asked["key"] = json!(key.secret);
        verify.json(asked).await.ok()["code"].take()
    };
    assert_eq!(
        [code(&key).await, code(&good).await, code(&expired).await],
        ["AUTH_RATE_LIMITED", "VALID", "TOKEN_EXPIRED"]
    );
}
