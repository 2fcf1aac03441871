//! The session-key routes and their `RequestAck`.

use serde_json::{Value, json};

use crate::harness::Stack;

#[tokio::test]
async fn a_200_can_carry_a_rejection_and_a_rejection_moves_nothing() {
    let stack = Stack::start().await;
    let session = stack.session(&stack.master().await, json!({})).await;
    stack
        .as_admin(format!("POST /api/tenants/{}/credit", session.account))
        .json(json!({ "amount": "10" }))
        .await
        .ok();
    let transfer = |amount| json!({ "amount": amount, "from": 0, "to": 2 });
    for (path, body, status) in [
        ("cash/transfer", transfer("10.01"), "rejected_insufficient_balance"),
        ("cash/transfer", transfer("4"), "request_completed"),
        (
            "cash/withdraw",
            json!({ "amount": "5", "subaccount": 2 }),
            "rejected_insufficient_balance",
        ),
        ("cash/withdraw", json!({ "amount": "1", "subaccount": 2 }), "request_completed"),
        (
            "orders",
            json!({ "marketId": "mkt_0", "outcomeIndex": 0, "side": "buy", "amount": "1" }),
            "rejected_unknown_market",
        ),
    ] {
        let reply = session.call(&stack, format!("POST /v1/{path}"), body).await;
        assert_eq!(
            reply.has_status(200).json,
            json!({ "status": status, "processed_at_ns": stack.now() * 1_000_000 })
        );
    }
    for _ in 0..2 {
        session
            .call(&stack, "POST /v1/cash/transfer", transfer("1"))
            .header("idempotency-key", "k")
            .await
            .has_status(200);
    }
    let reader = stack.read_only(&session).await;
    for (subaccount, cash) in [(0, "5"), (2, "4")] {
        assert_eq!(
            reader
                .call(&stack, format!("GET /v1/portfolio?subaccount={subaccount}"), Value::Null)
                .await
                .ok()["cash"],
            cash
        );
    }
}

#[tokio::test]
async fn a_response_is_not_replayed_to_another_subaccount() {
    let stack = Stack::start().await;
    let master = stack.master().await;
    let order = json!({ "marketId": "mkt_0", "outcomeIndex": 0, "side": "buy", "amount": "1" });
    for (subaccount, status) in [(1, 200), (1, 200), (2, 422)] {
        let session = stack.session(&master, json!({ "subaccount": subaccount })).await;
        session
            .call(&stack, "POST /v1/orders", order.clone())
            .header("idempotency-key", "k")
            .await
            .has_status(status);
    }
}
