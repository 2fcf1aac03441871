//! Payments, refunds and the provider's webhook.

use serde_json::json;

use super::{Shop, count};

#[tokio::test]
async fn a_payment_needs_an_idempotency_key_and_whole_minor_units() {
    let shop = Shop::open().await;
    let pay = |amount| {
        shop.call("POST /v1/payments").json(json!({ "amount": amount, "currency": "EUR" }))
    };
    pay(json!(5)).await.refused(400, "IDEMPOTENCY_KEY_REQUIRED");
    for (n, amount) in [json!(0), json!(-1), json!(1.5), json!("5")].into_iter().enumerate() {
        pay(amount).header("idempotency-key", n.to_string()).await.invalid("amount");
    }
    let once = || pay(json!(5)).header("idempotency-key", "k");
    let payment = once().await.created();
    assert_eq!((once().await.created(), &payment["status"]), (payment.clone(), &json!("pending")));
    assert_eq!(shop.call("GET /v1/payments").await.ok()["payments"], json!([payment]));
}

#[tokio::test]
async fn racing_refunds_never_exceed_the_payment() {
    let shop = Shop::open().await;
    let payment = shop.pay(1_000).await;
    let refund = json!({ "paymentId": payment, "amount": 300 });
    shop.call("POST /v1/refunds").json(refund.clone()).await.refused(409, "CONFLICT");
    shop.settle(&shop.stack, "m1", &payment, "succeeded").await.ok();
    let replies = shop
        .stack
        .race(10, |function| function.call("POST /v1/refunds").key(&shop.key).json(refund.clone()))
        .await;
    assert_eq!((count(&replies, 201), count(&replies, 409)), (3, 7));
    assert_eq!(shop.call(format!("GET /v1/payments/{payment}")).await.ok()["amountRefunded"], 900);
    assert_eq!(
        shop.events().await,
        [
            "payment.created",
            "payment.succeeded",
            "refund.created",
            "refund.created",
            "refund.created"
        ]
    );
}

#[tokio::test]
async fn a_provider_event_works_once() {
    let shop = Shop::open().await;
    let (first, second) = (shop.pay(5).await, shop.pay(5).await);
    let replies =
        shop.stack.race(10, |function| shop.settle(function, "m1", &first, "failed")).await;
    assert_eq!(replies.iter().filter(|reply| reply.ok()["duplicate"] == false).count(), 1);
    assert_eq!(shop.settle(&shop.stack, "m1", &second, "failed").await.ok()["duplicate"], true);
    shop.settle(&shop.stack, "m2", &first, "succeeded").await.refused(409, "CONFLICT");

    shop.call(format!("POST /v1/payments/{first}/cancel")).await.refused(409, "CONFLICT");
    assert_eq!(
        shop.call(format!("POST /v1/payments/{second}/cancel")).await.ok()["status"],
        "cancelled"
    );
    assert_eq!(
        shop.events().await,
        ["payment.cancelled", "payment.created", "payment.created", "payment.failed"]
    );
}

#[tokio::test]
async fn only_the_providers_fresh_signature_settles_and_forgeries_lock_nobody_out() {
    let shop = Shop::open().await;
    let payment = shop.pay(5).await;
    let genuine = || shop.settle(&shop.stack, "m1", &payment, "succeeded");
    let stale = genuine();
    shop.stack.advance(301);
    let unconfigured = shop.stack.function_with(&[("KEYWARD_PROVIDER_SECRETS", "")]);
    let admin = || shop.stack.call("POST /v1/provider-webhooks/bank").key(&shop.stack.admin);
    let forged =
        [stale, genuine().body("{}"), shop.settle(&unconfigured, "m1", &payment, "succeeded")];
    for request in forged.into_iter().chain((0..7).map(|_| admin())) {
        request.from("203.0.113.9").await.refused(401, "REQUEST_SIGNATURE_INVALID");
    }
    assert_eq!(genuine().from("203.0.113.9").await.ok()["duplicate"], false);
}
