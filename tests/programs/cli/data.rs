//! `backup`, `restore`, `pepper export` and `import`, and `tenants erase`, as their pages print them.

use std::fs;
use std::time::Instant;

use keyward_store::aws::Aws;
use keyward_store::{Store, Table, TableNames};
use serde_json::{Value, json};
use tokio::process::Command;

use super::{Ran, Site, text};
use crate::dev::process::ME;
use crate::harness::manual::{blocks, first_block, page};
use crate::harness::{Items, binary};

impl Site {
    async fn bash(&self, script: &str) -> Ran {
        let script = format!("keyward() {{ '{}' \"$@\"; }}\n{script}", binary("keyward").display());
        let mut bash = Command::new("bash");
        Ran::of(bash.args(["-euo", "pipefail", "-c", &script]).current_dir(self.0.path(""))).await
    }

    /// The tables of its running server.
    pub(super) fn items(&self) -> Items {
        let endpoint = fs::read_to_string(self.0.path(".keyward/endpoint")).unwrap();
        Items::new(&endpoint, Store::new(&Aws::local(&endpoint), TableNames::prefixed("keyward")))
    }
}

/// The shell commands under a heading of the page on backups, for a data folder.
fn printed(heading: &str) -> String {
    let page = page("docs/backup.md");
    blocks(page.split_once(&format!("# {heading}\n")).unwrap().1, "sh")[0]
        .replace(" --stack keyward-prod", "")
}

#[tokio::test]
async fn the_runbook_brings_lost_keys_back_and_lists_the_one_that_was_revoked() {
    let (site, dev) = Site::running().await;
    let (kept, revoked) = (site.json("keys create").await, site.json("keys create").await);
    site.bash(&printed("Backing up")).await.ok();
    site.run("backup backup.jsonl").await.fails("exists already");
    site.run(&format!("keys revoke {}", text(&revoked, "id"))).await.ok();
    for key in [&kept, &revoked] {
        site.items()
            .delete(Table::Keys, &site.items().find(Table::Keys, text(key, "id")).await)
            .await;
    }
    site.bash("head -n -1 backup.jsonl | keyward restore -")
        .await
        .fails("nothing was changed: the backup is cut off");
    site.run("restore --from-table rescue").await.fails("needs --stack");
    site.run("pepper import backup.jsonl").await.fails("is not from `keyward pepper export`");
    let dry = site.bash("gzip < backup.jsonl | keyward restore - --dry-run --json").await.json();
    assert_eq!(
        json!([dry["restored"], dry["listed"][0]["outcome"], dry["listed"][0]["id"]]),
        json!([2, "revoked", revoked["id"]])
    );
    assert_eq!(dev.get(ME, text(&kept, "key")).await.status, 401);

    let said = site.bash(&printed("Lost items")).await.ok();
    assert!(
        said.contains(&format!("revoked   key {}", text(&revoked, "id")))
            && said.contains("Restored 2 items"),
        "{said}"
    );
    assert_eq!(dev.get(ME, text(&kept, "key")).await.status, 200);
    assert_eq!(dev.get(ME, text(&revoked, "key")).await.body["code"], "API_KEY_REVOKED");
    // As PowerShell saves it.
    let utf16 =
        site.bash("keyward pepper export | iconv -t UTF-16 | keyward pepper import").await.ok();
    assert!(utf16.contains("has all of these peppers already"), "{utf16}");
}

#[tokio::test]
async fn the_formula_for_leaving_checks_keys_against_a_backup() {
    let site = Site::stopped().await;
    let (old, revoked) = (site.json("keys create").await, site.json("keys create").await);
    site.run(&format!("keys revoke {}", text(&revoked, "id"))).await.ok();
    site.run("pepper rotate").await.ok();
    let (new, hashed) = (site.json("keys create").await, "a-key-imported-by-its-hash");
    site.import(format!("keyHash,hashScheme\n{},sha256\n", keyward_core::text::digest(hashed)), "")
        .await
        .ok();
    site.bash(&printed("Backing up")).await.ok();
    fs::write(site.0.path("check.py"), first_block("docs/backup.md", "python")).unwrap();
    let keys = [text(&old, "key"), text(&new, "key"), hashed, text(&revoked, "key"), "another-key"];
    let script = format!(
        "from check import find; print([find(key) and find(key)['state']['S'] for key in {keys:?}])"
    );
    let found = Ran::of(Command::new("python3").args(["-c", &script]).current_dir(site.0.path("")))
        .await
        .ok();
    assert_eq!(found.trim(), "['active', 'active', 'active', 'revoked', None]");
}

#[tokio::test]
async fn the_command_erases_a_tenant_once_its_id_is_repeated_and_the_local_server_finishes() {
    let (site, dev) = Site::running().await;
    let key = site.json("keys create --name Lovelace").await;
    let id = text(&key, "tenantId");
    site.run(&format!("tenants erase {id}")).await.fails("confirm: is missing");
    site.run(&format!("tenants erase {id} --confirm ten_other"))
        .await
        .fails("is not the id of this tenant");
    site.run("tenants erase ten_admin --confirm ten_admin").await.fails("admin tenant");
    assert_eq!(dev.get(ME, text(&key, "key")).await.status, 200);
    assert!(site.run(&format!("tenants erase {id} --confirm {id}")).await.ok().contains("erasing"));
    assert_eq!(dev.get(ME, text(&key, "key")).await.status, 401);
    assert_eq!(dev.post("/_dev/clock", "", r#"{"advanceSeconds":120}"#).await.status, 200);
    assert_eq!(site.json(&format!("tenants show {id}")).await["erasure"], "erased");
    assert!(!site.items().dump().await.to_lowercase().contains("lovelace"));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "`make scale` runs it, optimised"]
async fn a_backup_takes_flat_memory_and_all_of_its_keys_come_back() {
    const SLACK_KIB: u64 = 4_096;
    let (small, large) = (back_up_and_restore(10_000).await, back_up_and_restore(100_000).await);
    assert!(large < small + SLACK_KIB, "{small} KiB, and then {large}");
}

/// Each key has a tenant, a link from its maker, a prefix, a meter and two audit entries. Gives the backup's memory in KiB.
async fn back_up_and_restore(count: usize) -> u64 {
    let (site, dev) = Site::running().await;
    let secret = dev.create(&dev.shown("Admin key"), json!({ "name": "Acme" })).await;
    let record = dev.get(ME, &secret).await.body["data"].take();
    let (id, tenant, items) = (text(&record, "id"), text(&record, "tenantId"), site.items());
    for table in [Table::Keys, Table::Counters, Table::Audit] {
        let own = items.all(table).await.into_iter().map(|it| it.to_string());
        let patterns: Vec<_> = own.filter(|it| it.contains(id) || it.contains(tenant)).collect();
        for start in (1..count).step_by(1_000) {
            let copy = |n: usize, pattern: &String| {
                let renamed = pattern
                    .replace(id, &format!("key_{n:032x}"))
                    .replace(tenant, &format!("ten_{n:020}"));
                let mut item: Value = renamed.replace("aud_", &format!("aud_{n}")).parse().unwrap();
                // A webhook secret opens only under its own key's id.
                if let Some(secrets) = item.get_mut("webhookSecrets") {
                    *secrets = json!({ "L": [] });
                }
                item
            };
            let copies = (start..count.min(start + 1_000))
                .flat_map(|n| patterns.iter().map(move |it| copy(n, it)));
            items.put_all(table, &copies.collect::<Vec<_>>()).await;
        }
    }
    let backup = measured(&site, count, "backup backup.jsonl").await;
    println!(
        "{count} keys: {} MB",
        fs::metadata(site.0.path("backup.jsonl")).unwrap().len() / 1_000_000
    );
    dev.kill().await;

    let files = fs::read_dir(site.0.path(".keyward")).unwrap().map(|it| it.unwrap().path());
    for file in files.filter(|it| it.to_string_lossy().contains("sqlite")) {
        fs::remove_file(file).unwrap();
    }
    let dev = site.0.keyward(&["--port", "0"]).start().await;
    measured(&site, count, "restore backup.jsonl --accept-lost-changes").await;
    measured(&site, count, "restore backup.jsonl --accept-lost-changes --dry-run").await;
    assert_eq!(dev.get(ME, &secret).await.status, 200);
    let stored = site.items().all(Table::Keys).await;
    assert_eq!(
        stored
            .iter()
            .filter(|it| it["name"]["S"] == "Acme" && it["state"]["S"] == "active")
            .count(),
        count
    );
    backup
}

async fn measured(site: &Site, count: usize, line: &str) -> u64 {
    let (started, mut peak) = (Instant::now(), 0);
    let mut child = site.command(line).stdout(std::process::Stdio::null()).spawn().unwrap();
    let status = format!("/proc/{}/status", child.id().unwrap());
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(&status).unwrap_or_default();
        let kib = status
            .lines()
            .find_map(|it| it.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        peak = peak.max(kib.unwrap_or(0));
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    assert!(child.wait().await.unwrap().success(), "{line}");
    println!("{count} keys, {line}: {:.1?}, {peak} KiB", started.elapsed());
    peak
}
