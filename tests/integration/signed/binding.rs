//! A signature is good for one route, body, account and deployment, and base64 is standard.

use serde_json::{Value, json};

use super::SESSIONS;
use crate::harness::Stack;
use crate::harness::signer::{AUDIENCE, PASSKEY_SETTINGS, Signer, b64, request_id};

const INVALID: &str = "REQUEST_SIGNATURE_INVALID";
const CREATE: &str = "POST /v1/auth/api-keys";

/// A session key, a wallet and a passkey of one account.
async fn signers() -> (Stack, [Signer; 3]) {
    let stack = Stack::with(&[
        PASSKEY_SETTINGS[0],
        PASSKEY_SETTINGS[1],
        ("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0"),
    ])
    .await;
    let wallet = stack.master().await;
    let passkey = Signer::new(2, &wallet.account);
    wallet.call(&stack, "POST /v1/auth/master-keys", passkey.named()).await.created();
    let session = stack.session(&passkey, json!({})).await;
    (stack, [session, wallet, passkey])
}

#[tokio::test]
async fn an_envelope_works_nowhere_else() {
    let (stack, signers) = signers().await;
    let other_account = stack.master().await.account;
    for signer in signers {
        let payload = signer.payload(CREATE, json!({ "name": "Signed" }), stack.now());
        let envelope = signer.seal(&payload);
        for line in ["POST /v1/auth/sessions/revoke", "POST /v1/auth/api-keys?x=1"] {
            stack
                .call(line)
                .json(envelope.clone())
                .await
                .refused(401, INVALID)
                .says("another route");
        }
        let elsewhere = stack.function_with(&[("KEYWARD_AUDIENCE", "elsewhere")]);
        elsewhere
            .call(CREATE)
            .json(envelope.clone())
            .await
            .refused(401, INVALID)
            .says("another deployment");
        let with = |field: &str, value: Value| {
            let mut changed = payload.clone();
            changed[field] = value;
            changed
        };
        let mut swapped = envelope.clone();
        swapped["payload"] = b64(with("body", json!({ "name": "Swapped" })).to_string()).into();
        stack.call(CREATE).json(swapped).await.refused(401, INVALID);
        stack
            .call(CREATE)
            .json(signer.seal(&with("account", json!(other_account))))
            .await
            .refused(401, INVALID)
            .says("account");
        let stranger = Signer::new(signer.signature_type, &signer.account);
        stack.call(CREATE).json(stranger.seal(&payload)).await.refused(401, "API_KEY_INVALID");
        assert_eq!(stack.call(CREATE).json(envelope).await.created()["name"], "Signed");
    }
}

#[tokio::test]
async fn a_header_triple_works_nowhere_else() {
    let (stack, [session, ..]) = signers().await;
    let headers = |audience| session.triple(audience, CREATE, "{}", &request_id(stack.now()));
    for (line, body, audience) in [
        ("POST /v1/auth/login", "{}", AUDIENCE),
        ("GET /v1/auth/api-keys", "{}", AUDIENCE),
        ("POST /v1/auth/api-keys?x=1", "{}", AUDIENCE),
        (CREATE, "{ }", AUDIENCE),
        (CREATE, "{}", "elsewhere"),
    ] {
        stack.call(line).headers(headers(audience)).body(body).await.refused(401, INVALID);
    }
    stack.call(CREATE).headers(headers(AUDIENCE)).body("{}").await.created();
    let version_4 = session.triple(AUDIENCE, CREATE, "", "9f1c2a60-5b7e-4c3d-8a21-0e6f4d9b7c15");
    stack.call(CREATE).headers(version_4).await.invalid("version 7");
}

#[tokio::test]
async fn a_passkey_must_be_present_at_our_origin_for_our_relying_party() {
    let (stack, [.., passkey]) = signers().await;
    for (client, rp_id, flags, why) in [
        (json!({ "type": "webauthn.create" }), "app.example", 1, "type"),
        (json!({ "origin": "https://app.example.evil.example" }), "app.example", 1, "origin"),
        (json!({ "crossOrigin": true }), "app.example", 1, "frame"),
        (json!({ "challenge": "AAAA" }), "app.example", 1, "challenge"),
        (json!({}), "evil.example", 1, "relying party"),
        (json!({}), "app.example", 4, "user"),
    ] {
        let envelope = passkey.assert(
            &passkey.payload(SESSIONS, Value::Null, stack.now()),
            client,
            rp_id,
            flags,
        );
        stack.call(SESSIONS).json(envelope).await.refused(401, INVALID).says(why);
    }
}

#[tokio::test]
async fn url_safe_and_unpadded_base64_are_refused_by_name() {
    let (stack, [.., passkey]) = signers().await;
    let standard = b64([0xfb; 32]);
    for (text, name) in [
        (standard.replace('+', "-").replace('/', "_"), "URL-safe"),
        (standard.replace('=', ""), "unpadded"),
    ] {
        for field in
            ["public_key", "payload", "signature", "authenticator_data", "client_data_json"]
        {
            let mut envelope = passkey.seal(&passkey.payload(SESSIONS, Value::Null, stack.now()));
            envelope[field] = json!(text);
            stack.call(SESSIONS).json(envelope).await.invalid(field).says(name);
        }
        stack.call(SESSIONS).header("x-public-key", &text).await.invalid(name);
        for header in ["x-device-key", "x-api-key"] {
            stack
                .call(SESSIONS)
                .header(header, &text)
                .await
                .refused(401, "API_KEY_INVALID")
                .says(name);
        }
        passkey
            .call(
                &stack,
                "POST /v1/auth/sessions",
                json!({ "public_key": text, "valid_until": u64::MAX }),
            )
            .await
            .invalid(name);
    }
}

#[tokio::test]
async fn a_public_key_belongs_to_one_account_however_it_is_spelt() {
    let (stack, [session, wallet, _]) = signers().await;
    let other = stack.master().await;
    let listed = stack.as_admin(format!("POST /api/tenants/{}/master-keys", other.account));
    listed.json(wallet.named()).await.refused(409, "CONFLICT");
    let fresh = Signer::new(1, &other.account);
    let address = other.call(&stack, "POST /v1/auth/master-keys", fresh.named()).await.created()["public_key"].take();
    wallet
        .call(
            &stack,
            "POST /v1/auth/master-keys",
            json!({ "signature_type": 1, "public_key": address }),
        )
        .await
        .refused(409, "CONFLICT");
    other
        .call(
            &stack,
            "POST /v1/auth/sessions",
            json!({ "public_key": session.public_key(), "valid_until": u64::MAX }),
        )
        .await
        .refused(409, "CONFLICT");
    other
        .call(
            &stack,
            "POST /v1/auth/sessions",
            json!({ "public_key": b64([0; 32]), "valid_until": u64::MAX }),
        )
        .await
        .invalid("small order");
}
