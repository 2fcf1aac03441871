//! The flows of `tests/clients/console.py`, in Chromium. Each gives the faults that the browser reported.

use keyward_store::Table;
use serde_json::{Value, json};

use crate::dev::process::Place;
use crate::harness::Stack;
use crate::harness::tools::{optional_program, run_client};

async fn run(chromium: &str, part: &str, url: &str, admin_keys: &str) {
    let pictures = std::env::var("KEYWARD_SCREENSHOTS").unwrap_or_default();
    let variables = [
        ("CHROMIUM", chromium),
        ("PART", part),
        ("URL", url),
        ("ADMIN_KEYS", admin_keys),
        ("KEYWARD_SCREENSHOTS", &pictures),
    ];
    assert_eq!(run_client("tests/clients/console.py", &variables).await, json!([]));
}

async fn on_dev(part: &str) {
    let Some(chromium) = optional_program("chromium") else { return };
    let place = Place::new();
    let dev = place.dev().start().await;
    run(&chromium, part, &dev.url, &dev.shown("Admin key")).await;
}

#[tokio::test]
async fn a_tenant_issues_edits_and_revokes_a_key_and_reads_the_log() {
    on_dev("keys").await;
}

#[tokio::test]
async fn a_portal_shows_usage_and_webhooks_on_any_screen_and_its_link_works_once() {
    on_dev("portal").await;
}

#[tokio::test]
async fn an_owner_sets_up_a_plan_a_brand_and_a_customer() {
    on_dev("owner").await;
}

#[tokio::test]
async fn in_the_demo_support_finds_a_reason_and_a_customer_replays_a_webhook() {
    let Some(chromium) = optional_program("chromium") else { return };
    let place = Place::new();
    let dev = place.keyward(&["--demo", "--port", "0"]).start().await;
    let mut keys = vec![dev.shown("Admin key")];
    for role in ["support", "viewer"] {
        let create = place
            .keyward(&["admin", "create", "--role", role, "--json"])
            .into_command()
            .output()
            .await;
        let minted: Value = serde_json::from_slice(&create.unwrap().stdout).unwrap();
        keys.push(minted["key"].as_str().unwrap().to_owned());
    }
    run(&chromium, "demo", &dev.url, &keys.join(" ")).await;
}

#[tokio::test]
async fn staff_find_refund_and_adjust_a_request_and_its_customer_sees_that() {
    on_dev("bills").await;
}

#[tokio::test]
async fn staff_see_what_a_revocation_leaves_and_what_a_cascade_would_end() {
    on_dev("leak").await;
}

#[tokio::test]
async fn the_api_reference_makes_a_real_call() {
    on_dev("docs").await;
}

#[tokio::test]
async fn a_long_list_is_paged_through_by_keyboard_and_never_counted() {
    let Some(chromium) = optional_program("chromium") else { return };
    let stack = Stack::start().await;
    let pattern = stack.items.find(Table::Keys, &stack.admin.id).await.to_string();
    let copy = |n: u32| {
        pattern
            .replace(&stack.admin.id, &format!("key_z{n:05}"))
            .replace("\"Tests\"", &format!("\"Key {n}\""))
            .parse()
            .unwrap()
    };
    stack.items.put_all(Table::Keys, &(0..124).map(copy).collect::<Vec<_>>()).await;
    run(&chromium, "paging", &stack.serve().await.url, &stack.admin.secret).await;
}

#[tokio::test]
async fn under_a_whole_prefix_a_pasted_key_is_found_and_stays_out_of_urls() {
    let Some(chromium) = optional_program("chromium") else { return };
    let place = Place::new();
    let launch = place.dev().env("KEYWARD_KEY_PREFIX", "my_co_live_x_");
    let dev = launch.env("KEYWARD_AUDIT_RETENTION_DAYS", "7").start().await;
    run(&chromium, "settings", &dev.url, &dev.shown("Admin key")).await;
}
