//! What a backup holds, and what is refused before anything is written.

use keyward_backup::Options;
use keyward_store::kinds::Backup;
use keyward_store::{ItemKind, Table};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::everything::{self, Customer};
use super::{code, lose};
use crate::harness::{Calls, Fault, Stack};

const ACCEPTING: Options =
    Options { dry_run: false, accept_lost_changes: true, spare_survivors: false };

async fn refusal(stack: &Stack, file: &[u8]) -> String {
    let before = stack.stored().await;
    let error = stack.try_restore(file, Options::default()).await.unwrap_err();
    assert_eq!(stack.stored().await, before);
    format!("{error:#}")
}

#[tokio::test]
async fn all_that_lasts_comes_back_and_no_session_connection_or_delivery_does() {
    let (stack, receiver) = everything::stack().await;
    let ada = Customer::of(&stack, &receiver, "lovelace", "203.0.113.").await;
    let views = async || {
        let mut views = Vec::new();
        let paths = ["", "/usage", "/charges", "/packs", "/adjustments", "/limits"]
            .map(|it| format!("/api/tenants/{}{it}", ada.tenant));
        for path in paths.iter().map(String::as_str).chain([
            "/api/tiers",
            "/api/settings",
            "/v1/webhooks/endpoints",
            "/api/keys?q=lovelace",
        ]) {
            views.push(stack.as_admin(format!("GET {path}")).await.ok());
        }
        views
    };
    let (before, file, stored) = (views().await, stack.backup().await, stack.stored().await);
    let text = String::from_utf8(file.clone()).unwrap();
    let ring: Value = serde_json::from_slice(&std::fs::read(stack.pepper_file()).unwrap()).unwrap();
    for secret in [
        &ada.key.secret,
        &ada.imported,
        &stack.admin.secret,
        ring["index"].as_str().unwrap(),
        ring["peppers"]["1"].as_str().unwrap(),
        "whsec_",
    ] {
        assert!(!text.contains(secret), "{secret}");
    }

    stack.lose(|_| true).await;
    stack.try_restore(&file, ACCEPTING).await.unwrap();
    assert_eq!(views().await, before);
    let restored = stack.stored().await;
    for (key, item) in &stored {
        let kind = ItemKind::of(key).unwrap();
        let is_short_lived = matches!(kind, ItemKind::Key | ItemKind::Meter)
            && item.contains_key("ttl")
            && !key.partition.contains("token/");
        let is_a_session = format!("{:?}", item.get("kind")).contains("session");
        let lasts = kind.rules().backup != Backup::Never && !is_short_lived && !is_a_session;
        assert_eq!(restored.iter().any(|it| it.0 == *key), lasts, "{key:?}");
    }
    let (works, gone) = ("VALID", "API_KEY_INVALID");
    assert_eq!(
        ada.traffic(&stack).await,
        [works, works, works, works, works, gone, gone, works, gone, gone]
    );
    assert!(!ada.can_refresh(&stack).await);

    // The key's own webhook and its tenant's endpoint get new events, and nothing that was waiting.
    let sent = receiver.hooks().len();
    let id = stack.publish(&ada.key, json!({})).await;
    stack.work(60).await;
    assert_eq!(receiver.each("id").split_off(sent), [id.clone(), id]);
}

#[tokio::test]
async fn a_backup_that_is_cut_off_altered_or_of_another_ring_is_refused() {
    let stack = Stack::start().await;
    let key = stack.key(json!({ "rateLimit": 1_234 })).await;
    let text = String::from_utf8(stack.backup().await).unwrap();
    lose(&stack, &[&key.id]).await;
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let (seal, body) = lines.split_last().unwrap();
    let widened = body.concat().replace(r#"{"N":"1234"}"#, r#"{"N":"9999"}"#);
    let mut forged: Value = seal.parse().unwrap();
    forged["sha256"] = json!(hex::encode(Sha256::digest(&widened)));
    for (file, cause) in [
        (String::new(), "empty"),
        ("key,name\n".to_owned(), "does not start as"),
        (body.concat(), "cut off"),
        (text[..text.len() / 2].to_owned(), "cut off"),
        (widened.clone() + seal, "altered: it does not fit its checksum"),
        (format!("{widened}{forged}"), "its seal was not made with this pepper"),
        (lines[..1].concat() + &lines[2..].concat(), "altered"),
        (text.repeat(2), "altered at line"),
        (
            text.replacen(r#""keywardBackup":1"#, r#""keywardBackup":2"#, 1),
            "format 2, which this version does not know",
        ),
    ] {
        let said = refusal(&stack, file.as_bytes()).await;
        assert!(said.contains(cause), "{cause}: {said}");
    }
    let other = Stack::start().await;
    super::pepper::start_afresh(&other).await;
    assert!(refusal(&other, text.as_bytes()).await.contains("another pepper ring"));
    stack.restore(text.as_bytes()).await;
    assert_eq!(code(&stack, &key).await, "VALID");
}

#[tokio::test]
async fn without_a_log_that_reaches_back_a_restore_needs_to_be_told() {
    let stack = Stack::with(&[("KEYWARD_AUDIT_RETENTION_DAYS", "2")]).await;
    let key = stack.key(json!({})).await;
    let (older, newer) = (stack.backup().await, stack.backup().await);
    stack.lose(|item| item.table == Table::Audit || item.partition.contains(&key.id)).await;
    let said = refusal(&stack, &newer).await;
    assert!(
        said.contains("does not reach back") && said.contains("--accept-lost-changes"),
        "{said}"
    );
    let dry =
        stack.try_restore(&newer, Options { dry_run: true, ..Options::default() }).await.unwrap();
    assert!(dry.summary.lost_changes.is_some());
    stack.try_restore(&newer, ACCEPTING).await.unwrap();
    assert_eq!(code(&stack, &key).await, "VALID");
    // The entries that came back do not make the log whole.
    for file in [&older, &newer] {
        assert!(refusal(&stack, file).await.contains("does not reach back"));
    }
    let last = stack.backup().await;
    stack.restore(&last).await;
    stack.advance(2 * 86_400);
    assert!(refusal(&stack, &last).await.contains("keeps 2 days"));
}

#[tokio::test]
async fn a_dry_run_writes_nothing_and_a_restore_that_is_killed_goes_on() {
    let (stack, receiver) = everything::stack().await;
    let ada = Customer::of(&stack, &receiver, "lovelace", "203.0.113.").await;
    let file = stack.backup().await;
    stack.revoke(&ada.key).await;
    stack.lose(|item| item.table != Table::Audit).await;
    let before = stack.stored().await;
    let dry =
        stack.try_restore(&file, Options { dry_run: true, ..Options::default() }).await.unwrap();
    assert_eq!(stack.stored().await, before);

    let mut deaths = 0;
    let last = loop {
        // The first write of each run is its audit entry.
        let death = stack.proxy.inject(Calls::to("TransactWriteItems").nth(2), Fault::HangAfter);
        tokio::select! {
            () = death.reached(1) => deaths += 1,
            done = stack.restore(&file) => break done,
        }
    };
    assert!(deaths > 5, "{deaths}");
    assert_eq!(
        (last.summary.restored, last.summary.existing),
        (0, dry.summary.restored + dry.summary.existing)
    );
    let function = stack.function();
    let entries = function.call("GET /api/audit?type=key.restored").key(&stack.admin).await.ok();
    let logged =
        entries["entries"].as_array().unwrap().iter().map(|it| it["keyId"].as_str().unwrap());
    let mut logged: Vec<_> = logged.map(|id| dry.outcome(id).unwrap()).collect();
    let mut listed: Vec<_> =
        dry.listed.iter().filter(|it| it.noun == "key").map(|it| it.outcome).collect();
    logged.sort();
    listed.sort();
    assert!(logged == listed && !listed.is_empty(), "{logged:?} {listed:?}");
}
