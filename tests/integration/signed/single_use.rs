//! What works once has exactly one winner among twenty, also when the store's reply is lost.

use futures_util::future::join_all;
use keyward_store::Table;
use serde_json::json;

use super::{connect, pairing_keys};
use crate::harness::signer::{AUDIENCE, Credential, Signer, request_id};
use crate::harness::{Calls, Fault, Stack};

/// Twenty refusals from one address would lock it out.
async fn account() -> (Stack, Signer, Credential) {
    let stack = Stack::with(&[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")]).await;
    let session = stack.session(&stack.master().await, json!({})).await;
    let device = stack.device(&session).await;
    (stack, session, device)
}

/// Runs `race` plainly, and then with the reply to its first transaction lost. It gives each caller's status.
async fn one_wins(
    stack: &Stack,
    on: Table,
    (won, lost): (u16, u16),
    race: impl AsyncFn() -> Vec<u16>,
) {
    for lose_reply in [false, true] {
        let winning_write = move |call: &crate::harness::Call| {
            let body = call.body.to_string();
            lose_reply
                && ["REQUEST#", "SOCKET#", "\"ready\""].iter().any(|mark| body.contains(mark))
        };
        let fault = stack.proxy.inject(
            Calls::to("TransactWriteItems").on(on).matching(winning_write).nth(1),
            Fault::LoseReply,
        );
        let statuses = race().await;
        let count = |wanted| statuses.iter().filter(|status| **status == wanted).count();
        assert_eq!(
            (count(won), count(lost), fault.hits()),
            (1, 19, usize::from(lose_reply)),
            "{statuses:?}"
        );
    }
}

#[tokio::test]
async fn a_ticket() {
    let (stack, _, device) = account().await;
    one_wins(&stack, Table::Webhooks, (200, 401), async || {
        let (ticket, names) = (
            stack.ticket(&device).await,
            (0..20).map(|_| stack.services.random.base62(8)).collect::<Vec<_>>(),
        );
        join_all(names.iter().map(|name| connect(&stack, name, &ticket))).await
    })
    .await;
    assert_eq!(
        stack.items.dump().await.matches("\"SOCKET#").count(),
        4,
        "two items for each of two sockets"
    );
}

#[tokio::test]
async fn a_write_token() {
    let (stack, _, device) = account().await;
    one_wins(&stack, Table::Idempotency, (204, 401), async || {
        let ((path, token), keys) = (stack.pairing(&device).await, pairing_keys());
        stack
            .race(20, |function| token.call(function, format!("PUT {path}"), keys.clone()))
            .await
            .iter()
            .map(|reply| reply.status)
            .collect()
    })
    .await;
}

#[tokio::test]
async fn a_request_id() {
    let (stack, session, _) = account().await;
    let line = "POST /v1/auth/login";
    one_wins(&stack, Table::Idempotency, (201, 409), async || {
        let headers = session.triple(AUDIENCE, line, "", &request_id(stack.now()));
        stack
            .race(20, |function| function.call(line).headers(headers.clone()))
            .await
            .iter()
            .map(|reply| reply.status)
            .collect()
    })
    .await;

    let id = request_id(stack.now());
    let send = |id: &str| stack.call(line).headers(session.triple(AUDIENCE, line, "", id));
    let left = send(&id).await.has_status(201).remaining();
    assert_eq!(
        send(&id.to_uppercase()).await.refused(409, "DUPLICATE_REQUEST_ID").remaining(),
        left
    );
}

#[tokio::test]
async fn a_pairing_is_its_own_devices_and_its_own_tokens() {
    let (stack, session, device) = account().await;
    let ((path, token), (_, other_token)) =
        (stack.pairing(&device).await, stack.pairing(&device).await);
    let (put, complete) = (format!("PUT {path}"), format!("POST {path}/complete"));
    stack
        .device(&session)
        .await
        .call(&stack, format!("GET {path}"), json!({}))
        .await
        .refused(404, "NOT_FOUND");
    other_token.call(&stack, &put, pairing_keys()).await.refused(404, "NOT_FOUND");
    device.call(&stack, &complete, json!({})).await.refused(409, "CONFLICT");
    token
        .call(&stack, &put, json!({ "session_pub": "AAAA", "ecdh_pub": "AAAA" }))
        .await
        .invalid("session_pub");
    token.call(&stack, &put, pairing_keys()).await.has_status(204);
    device.call(&stack, &complete, json!({})).await.ok();
    token.call(&stack, &put, pairing_keys()).await.refused(409, "CONFLICT");
}
