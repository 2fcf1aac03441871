//! The optional signature on `POST /v1/trades`.

use keyward_auth::signature::sign;
use serde_json::Value;

use super::Shop;
use crate::harness::Request;

fn signed(shop: &Shop, secret: &Value, signed: &str, sent: &str) -> Request {
    let header = sign(
        &[secret.as_str().unwrap().parse().unwrap()],
        shop.stack.clock.now(),
        signed.as_bytes(),
    );
    shop.call("POST /v1/trades").header("x-kash-signature", header).body(sent)
}

#[tokio::test]
async fn a_signature_covers_the_raw_bytes_and_a_bad_one_spends_nothing() {
    let shop = Shop::open().await;
    let (secret, body) =
        (&shop.key.record["webhookSecret"], format!("{:#}", shop.order("buy", "1")));
    let before = signed(&shop, secret, &body, &body).await.has_status(201).remaining();
    signed(&shop, secret, &body, &format!("{body}\n"))
        .await
        .refused(401, "REQUEST_SIGNATURE_INVALID");
    for header in ["", "t=1,v1=", "nonsense"] {
        let refusal = shop.trade("buy", "1").header("x-kash-signature", header).await;
        assert_eq!(refusal.refused(401, "REQUEST_SIGNATURE_INVALID").remaining(), before);
    }
    let stale = signed(&shop, secret, &body, &body);
    shop.stack.advance(301);
    stale.await.refused(401, "REQUEST_SIGNATURE_INVALID").says("5 minutes");
    assert_eq!(shop.cash().await, "99");
}

#[tokio::test]
async fn either_secret_signs_during_an_overlap_and_the_old_one_dies_at_its_end() {
    let shop = Shop::open().await;
    let new =
        shop.call("POST /v1/auth/api-keys/me/webhook-secret/rotate").await.ok()["secret"].clone();
    let (old, body) = (&shop.key.record["webhookSecret"], shop.order("buy", "1").to_string());
    for (seconds, statuses) in [(7 * 86_400 - 1, [201, 201]), (1, [401, 201])] {
        shop.stack.advance(seconds);
        assert_eq!(
            [
                signed(&shop, old, &body, &body).await.status,
                signed(&shop, &new, &body, &body).await.status
            ],
            statuses
        );
    }
}
