//! The README and the guides, run as they are printed, and the manual's links. `tests/docs` holds the programs.

use serde_json::json;

use super::process::{Place, shell};
use crate::harness::binary;
use crate::harness::tools::{debians_express, optional_program, repository, run_client};

/// Follows guides in a folder that stands for a clone, and expects at least this many commands in them.
async fn follow(pages: &str, leaving_out: &str, commands: u64) {
    let Some(_) = optional_program("jq") else { return };
    let place = Place::new();
    std::fs::create_dir_all(place.path("target/debug")).unwrap();
    std::os::unix::fs::symlink(binary("keyward"), place.path("target/debug/keyward")).unwrap();
    for folder in ["sdk", "examples"] {
        std::os::unix::fs::symlink(repository().join(folder), place.path(folder)).unwrap();
    }
    let dev = place.keyward(&["--port", "0"]).start().await;
    // To the next noon, so that no day or month ends part-way.
    let clock = async |seconds: i64| {
        let moved = dev.post("/_dev/clock", "", json!({ "advanceSeconds": seconds }).to_string());
        moved.await.body["data"]["now"].as_i64().unwrap() / 1_000
    };
    clock(86_400 + 43_200 - clock(0).await % 86_400).await;
    let (export, clone) = (dev.export_line(), place.path(""));
    let variables = [
        ("PAGES", pages),
        ("LEAVING_OUT", leaving_out),
        ("EXPORT", &export),
        ("CLONE", clone.to_str().unwrap()),
    ];
    assert!(run_client("tests/docs/follow.py", &variables).await.as_u64() >= Some(commands));
}

#[tokio::test]
async fn the_quickstart_works_in_python() {
    follow("quickstart.md", "In Node", 10).await;
}

#[tokio::test]
async fn the_quickstart_works_in_node() {
    if debians_express() {
        follow("quickstart.md", "In Python", 10).await;
    }
}

#[tokio::test]
async fn selling_an_api_works_from_the_plans_to_a_corrected_invoice() {
    follow("selling.md:9 charges.md", "", 30).await;
}

#[tokio::test]
async fn selling_an_api_works_from_a_trial_to_a_dispute() {
    follow("selling.md", "", 45).await;
}

#[tokio::test]
async fn tokens_work_for_a_browser_a_phone_and_an_oauth_client() {
    follow("tokens.md", "", 15).await;
}

#[tokio::test]
async fn an_mcp_server_is_guarded_and_charges_for_a_tool() {
    follow("mcp.md", "", 12).await;
}

#[tokio::test]
async fn the_export_line_is_printed_without_the_reference_apis_too() {
    let place = Place::new();
    let dev = place.dev().env("KEYWARD_REFERENCE_APIS", "false").start().await;
    let echo = r#"echo "$URL $ADMIN_KEY $API_KEY ${MARKET-none}""#;
    assert_eq!(
        shell(&format!("{}\n{echo}", dev.export_line())).await,
        format!("{} {} {} none\n", dev.url, dev.shown("Admin key"), dev.shown("Sample key"))
    );
}

#[tokio::test]
async fn every_link_leads_somewhere_and_every_page_is_in_the_index() {
    assert_eq!(run_client("tests/docs/links.py", &[]).await, json!([]));
}
