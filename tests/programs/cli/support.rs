//! The commands for roles, suspension, search, lockouts and migration, and `dev --demo`.

use serde_json::{Value, json};

use super::{Site, text};
use crate::dev::process::{ME, Place};

#[tokio::test]
async fn a_role_survives_rotation_and_a_key_is_suspended_and_found() {
    let (site, dev) = Site::running().await;
    let made = site.json("admin create --role support --name Helpdesk").await;
    let key = site.json(&format!("keys rotate {}", text(&made, "id"))).await;
    assert_eq!(dev.get(ME, text(&key, "key")).await.body["data"]["role"], "support");
    site.run("admin create --role root").await.fails("owner, backend, support, viewer");

    site.run(&format!("keys disable {}", text(&key, "prefix"))).await.ok();
    assert_eq!(dev.get(ME, text(&made, "key")).await.body["code"], "KEY_DISABLED");
    assert_eq!(
        site.json("keys list --search help --status disabled").await["keys"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    site.run(&format!("keys enable {}", text(&key, "id"))).await.ok();
    assert_eq!(dev.get(ME, text(&key, "key")).await.status, 200);
    assert!(site.run("audit --type key.updated --from 2020-01-01").await.ok().contains("disabled"));
    assert!(site.run("migrate").await.ok().contains("and updated 0."));
}

#[tokio::test]
async fn the_demo_fills_an_empty_folder_once_and_no_other() {
    let site = Site(Place::new());
    let start = || site.0.keyward(&["--demo", "--port", "0"]).start();
    let dev = start().await;
    let admin = dev.shown("Admin key");
    dev.kill().await;
    let dev = start().await;
    let read = async |path: &str| dev.get(path, &admin).await.body["data"].take();
    let count = |list: &Value| list.as_array().unwrap().len();
    let tenant = read("/api/tenants?q=alder").await["tenants"][0].take();
    assert_eq!(count(&read("/api/tenants").await["tenants"]), 15);
    assert_eq!(read("/api/settings").await["defaultTier"], "starter");
    let now = read("/v1/console/session").await["now"].as_i64().unwrap();
    let from = keyward_core::usage::day::Day::of(keyward_core::time::Timestamp::from_millis(
        now - 60 * 86_400_000,
    ));
    let usage = read(&format!("/api/tenants/{}/usage?from={from}", text(&tenant, "id"))).await;
    assert!(count(&usage["days"]) >= 47, "{usage}");
    let [requests, credits] =
        ["requests", "credits"].map(|it| usage["total"][it].as_i64().unwrap());
    assert!(requests > 1_000 && credits < 10 * requests, "{}", usage["total"]);
    for filter in
        ["status=unpaid", "status=trial", "status=expired", "status=erased", "tier=prepaid"]
    {
        assert_eq!(count(&read(&format!("/api/tenants?{filter}")).await["tenants"]), 1, "{filter}");
    }
    assert_eq!(site.json("lockout list").await["lockouts"][0]["address"], json!("192.0.2.66"));

    Site::stopped().await.run("dev --demo --port 0").await.fails("needs an empty data folder");
}
