//! A logout leaves a device's tickets and sockets running for a while. A revocation does not.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use keyward_webhooks::worker::Local;
use serde_json::{Value, json};

use super::connect;
use crate::harness::Stack;
use crate::harness::signer::{Credential, Signer};

const DEVICES: &str = "GET /v1/auth/device-keys";

struct Account {
    stack: Stack,
    master: Signer,
    session: Signer,
    tickets: [String; 2],
}

#[tokio::test]
async fn a_ticket_lasts_its_30_seconds_and_its_socket_15_minutes() {
    let account = Account::logged_out(u64::MAX).await;
    account.stack.advance(29);
    assert_eq!(account.listed().await, [true]);
    assert_eq!(account.connect(0).await, 200);
    account.stack.advance(1);
    assert_eq!(account.connect(1).await, 401);
    account.stack.advance(15 * 60 - 31);
    assert_eq!((account.hears().await, account.listed().await), (true, vec![true]));
    account.stack.advance(1);
    assert_eq!((account.hears().await, account.listed().await), (false, vec![]));
}

#[tokio::test]
async fn a_device_with_neither_ticket_nor_socket_is_not_listed() {
    let account = Account::logged_out(u64::MAX).await;
    account.stack.advance(30);
    assert!(account.listed().await.is_empty());
}

#[tokio::test]
async fn a_socket_hears_nothing_once_the_session_has_expired() {
    let account = Account::logged_out(10_000).await;
    assert_eq!((account.connect(0).await, account.hears().await), (200, true));
    account.stack.advance(10);
    assert_eq!((account.connect(1).await, account.hears().await), (200, false));
}

#[tokio::test]
async fn revoking_the_device_or_its_session_ends_both_at_once() {
    for target in ["device", "session", "master"] {
        let account = Account::logged_out(u64::MAX).await;
        let Account { stack, master, session, .. } = &account;
        assert_eq!((account.connect(0).await, account.hears().await), (200, true));
        let keeper = stack.added_master(master).await.0;
        let id =
            master.call(stack, DEVICES, Value::Null).await.ok()["device_keys"][0]["device_key_id"]
                .take();
        let (line, body) = match target {
            "device" => {
                (format!("DELETE /v1/auth/device-keys/{}", id.as_str().unwrap()), json!({}))
            }
            "session" => (
                "POST /v1/auth/sessions/revoke".into(),
                json!({ "public_key": session.public_key() }),
            ),
            _ => ("POST /v1/auth/master-keys/remove".into(), master.named()),
        };
        keeper.call(stack, line, body).await.ok();
        assert_eq!((account.connect(1).await, account.hears().await), (401, false), "{target}");
        assert_eq!(keeper.call(stack, DEVICES, Value::Null).await.ok()["device_keys"], json!([]));
    }
}

#[tokio::test]
async fn logged_out_devices_take_their_places_in_the_pages_and_keep_to_the_pin() {
    let stack = Stack::start().await;
    let master = stack.master().await;
    let session = stack.session(&master, json!({})).await;
    for leaves in [true, false, true, true, false] {
        let device = stack.device(&session).await;
        stack.ticket(&device).await;
        if leaves {
            log_out(&stack, &device).await;
        }
        stack.advance(1);
    }
    let page =
        |cursor: &str| session.call(&stack, format!("{DEVICES}?limit=2&{cursor}"), Value::Null);
    let listed = stack.pages("device_keys", page).await.concat();
    assert_eq!(
        listed.iter().map(|it| it["logged_out"] == true).collect::<Vec<_>>(),
        [false, true, true, false, true]
    );
    let pinned = stack.session(&master, json!({ "subaccount": 1 })).await;
    assert_eq!(pinned.call(&stack, DEVICES, Value::Null).await.ok()["device_keys"], json!([]));
}

async fn log_out(stack: &Stack, device: &Credential) {
    device.call(stack, "POST /v1/auth/logout", Value::Null).await.ok();
    device.call(stack, "POST /v1/ws-tickets", Value::Null).await.refused(401, "API_KEY_REVOKED");
}

impl Account {
    /// Its one device took two tickets and logged out. The session lasts this many milliseconds.
    async fn logged_out(life: u64) -> Self {
        let stack = Stack::start().await;
        let master = stack.master().await;
        let end = life.saturating_add(stack.now() as u64);
        let session = stack.session(&master, json!({ "valid_until": end })).await;
        let device = stack.device(&session).await;
        let tickets = [stack.ticket(&device).await, stack.ticket(&device).await];
        log_out(&stack, &device).await;
        Self { stack, master, session, tickets }
    }

    async fn connect(&self, ticket: usize) -> u16 {
        connect(&self.stack, &ticket.to_string(), &self.tickets[ticket]).await
    }

    async fn listed(&self) -> Vec<bool> {
        let listed = self.master.call(&self.stack, DEVICES, Value::Null).await.ok();
        listed["device_keys"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["logged_out"] == true)
            .collect()
    }

    /// Whether an event published now reaches any socket.
    async fn hears(&self) -> bool {
        let heard = Arc::new(AtomicBool::new(false));
        let flag = heard.clone();
        let worker = self.stack.worker().with_sockets(Arc::new(move |_, _| {
            flag.store(true, Ordering::SeqCst);
            Box::pin(async { Ok(true) })
        }));
        let event = json!({ "tenantId": self.master.account, "type": "a", "data": 1 });
        self.stack.as_admin("POST /api/events").json(event).await.data(202);
        Local::new(worker).run_due(|| ()).await.unwrap();
        heard.load(Ordering::SeqCst)
    }
}
