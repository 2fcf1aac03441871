//! The commands that the runbooks give, as they are printed there.

use std::fs;

use keyward_core::time::Clock;
use keyward_store::Table;
use serde_json::{Value, json};
use tokio::process::Command;

use super::{Ran, Site, text};
use crate::dev::process::{Dev, ME, Place};
use crate::harness::binary;
use crate::harness::manual::page;
use crate::harness::staff::{IdentityProvider, member};
use crate::harness::tools::python;

/// The first `keyward` command under a heading of the operations page that starts with these words.
fn command(heading: &str, start: &str) -> String {
    let page = page("docs/operations.md");
    let section = page.split_once(&format!("### {heading}\n")).unwrap().1;
    let rest = section.split_once(&format!("`keyward {start}")).unwrap().1;
    format!("{start}{}", rest.split_once('`').unwrap().0)
}

#[tokio::test]
async fn the_first_command_for_a_leak_ends_a_successor_and_any_other_names_it() {
    let (site, dev) = Site::running().await;
    let old = site.json("keys create").await;
    let (id, new) =
        (text(&old, "id"), site.json(&format!("keys rotate {}", text(&old, "id"))).await);
    let printed = site.run(&format!("keys revoke {id} --cascade")).await.ok();
    assert!(
        printed.contains(&format!("its successor {} still works", text(&new, "id"))),
        "{printed}"
    );
    assert_eq!(dev.get(ME, text(&new, "key")).await.status, 200);

    let printed =
        site.run(&command("A leaked key", "keys revoke").replace("<id or prefix>", id)).await.ok();
    assert!(!printed.contains("still works"), "{printed}");
    assert_eq!(dev.get(ME, text(&new, "key")).await.body["code"], "API_KEY_REVOKED");
}

fn each<'a>(listing: &'a Value, plural: &str, field: &str) -> Vec<&'a str> {
    listing[plural].as_array().unwrap().iter().map(|it| text(it, field)).collect()
}

#[tokio::test]
async fn the_commands_for_a_leak_list_what_the_key_made_and_did_and_name_who_revoked_it() {
    let (site, dev) = Site::running().await;
    let (leaked, bystander) = (site.json("admin create").await, site.json("keys create").await);
    let (id, secret) = (text(&leaked, "id"), text(&leaked, "key"));
    let made = dev.create(secret, json!({ "scopes": ["keys:verify"] })).await;
    assert_eq!(
        dev.delete(&format!("/api/keys/{}", text(&bystander, "id")), secret).await.status,
        200
    );
    let step = async |start| site.json(&command("A leaked key", start).replace("<id>", id)).await;

    let keys = step("keys list --created-by").await;
    assert_eq!(each(&keys, "keys", "id"), [text(&dev.get(ME, &made).await.body["data"], "id")]);
    let did = step("audit --actor").await;
    let mut types = each(&did, "entries", "type");
    types.sort_unstable();
    assert_eq!(types, ["key.created", "key.revoked", "tenant.created"]);
    assert!(did.to_string().contains(r#""scopes":["keys:verify"]"#), "{did}");

    site.run(&command("A leaked key", "keys revoke").replace("<id or prefix>", id)).await.ok();
    let user =
        String::from_utf8(Command::new("id").arg("-un").output().await.unwrap().stdout).unwrap();
    let revoked = site.json(&format!("audit --type key.revoked --person {}", user.trim())).await;
    assert_eq!(each(&revoked, "entries", "personType"), ["command"; 2]);
    assert_eq!(each(&step("keys list --created-by").await, "keys", "id"), [""; 0]);
}

/// Gives the session's token.
async fn sign_in(dev: &Dev, provider: &IdentityProvider, subject: &str, email: &str) -> String {
    let begun = dev.post("/v1/console/sso", "", "").await.body;
    let mut claims = member(email, &["owner"]);
    claims["sub"] = json!(subject);
    let callback = provider.approve(&begun["data"], claims);
    text(&dev.post("/v1/console/sso/session", "", callback.to_string()).await.body["data"], "token")
        .to_owned()
}

#[tokio::test]
async fn the_commands_for_a_person_who_leaves_end_their_sessions_and_find_what_they_made() {
    const DANA: &str = "dana@example.com";
    let (site, provider) = (Site(Place::new()), IdentityProvider::start(Clock::system()).await);
    let launch =
        site.0.keyward(&["--port", "0"]).env("KEYWARD_SSO", &provider.config().to_string());
    let dev = launch.start().await;
    let earlier = sign_in(&dev, &provider, "1", DANA).await;
    let old_key = dev.create(&earlier, json!({})).await;
    assert_eq!(dev.delete("/v1/console/session", &earlier).await.status, 200);
    let (dana, kim) = (
        sign_in(&dev, &provider, "1", DANA).await,
        sign_in(&dev, &provider, "2", "kim@example.com").await,
    );
    let (new_key, kims_key) =
        (dev.create(&dana, json!({})).await, dev.create(&kim, json!({})).await);
    let statuses = async || {
        let mut statuses = Vec::new();
        for key in [&dana, &old_key, &new_key, &kim, &kims_key] {
            statuses.push(dev.get(ME, key).await.status);
        }
        statuses
    };
    let step = |start| command("A person who leaves", start).replace("<name>", DANA);

    site.run("staff end --person dnaa@example.com").await.fails("nobody of that name");
    assert!(site.run(&step("staff end")).await.ok().contains("still works: 1 key"));
    assert_eq!(statuses().await, [401, 200, 200, 200, 200]);
    let left = site.json(&step("staff list")).await;
    assert_eq!(each(&left, "sessions", "person"), ["kim@example.com"]);
    let log = site.json(&format!("{} --type key.created", step("audit --person"))).await;
    for (session, key) in
        each(&log, "entries", "actor").into_iter().zip(each(&log, "entries", "keyId"))
    {
        let made = site.json(&step("keys list").replace("<actor>", session)).await;
        assert_eq!(each(&made, "keys", "id"), [key]);
    }
    assert_eq!(each(&log, "entries", "person"), [DANA; 2]);

    let cascade = step("staff end --cascade").replace("<time>", "2020-01-01");
    assert_eq!(
        site.run(&format!("{cascade} --dry-run")).await.ok().matches("would end 1 key").count(),
        2
    );
    assert_eq!(statuses().await, [401, 200, 200, 200, 200]);
    site.run(&cascade).await.ok();
    assert_eq!(statuses().await, [401, 401, 401, 200, 200]);
    site.run(&format!("staff end {}", each(&left, "sessions", "id")[0])).await.ok();
    assert_eq!(statuses().await, [401, 401, 401, 401, 200]);
}

#[tokio::test]
async fn a_person_is_found_under_a_new_name_and_through_a_session_that_was_lost() {
    let (site, provider) = (Site(Place::new()), IdentityProvider::start(Clock::system()).await);
    let launch =
        site.0.keyward(&["--port", "0"]).env("KEYWARD_SSO", &provider.config().to_string());
    let dev = launch.start().await;
    let lost = sign_in(&dev, &provider, "1", "dana@example.com").await;
    let made = dev.create(&lost, json!({})).await;
    let id = text(&site.json("staff list").await["sessions"][0], "id").to_owned();
    site.items()
        .delete(Table::Keys, &json!({ "pk": { "S": format!("KEY#{id}") }, "sk": { "S": "-" } }))
        .await;
    sign_in(&dev, &provider, "1", "dana@example.com").await;
    let renamed = sign_in(&dev, &provider, "1", "d@example.com").await;
    site.run("staff end --person dana@example.com --cascade").await.ok();
    for credential in [renamed, made] {
        assert_eq!(dev.get(ME, &credential).await.body["code"], "API_KEY_REVOKED");
    }
}

#[tokio::test]
async fn on_a_terminal_a_cascade_shows_its_counts_and_asks_first() {
    let (site, dev) = Site::running().await;
    let admin = site.json("admin create").await;
    let mut customer = String::new();
    for _ in 0..2 {
        customer = dev.create(text(&admin, "key"), json!({})).await;
    }
    let counts = "would end 1 admin key, 2 keys, in 3 tenants";
    let line = format!("keys revoke {} --cascade", text(&admin, "id"));
    assert!(site.run(&format!("{line} --dry-run")).await.ok().contains(counts));
    for (typed, code, status) in [("", 1, 200), ("no", 1, 200), ("y", 0, 401)] {
        let mut terminal = Command::from(python("on_a_terminal.py"));
        terminal
            .arg(typed)
            .arg(binary("keyward"))
            .args(line.split(' '))
            .current_dir(site.0.path(""));
        let ran = Ran::of(&mut terminal).await;
        assert!(ran.code == Some(code) && ran.out.contains(counts), "{}{}", ran.out, ran.err);
        assert_eq!(dev.get(ME, &customer).await.status, status);
    }
}

#[tokio::test]
async fn audit_with_all_lists_every_revocation_and_a_date_means_its_whole_day() {
    let (site, dev) = Site::running().await;
    let admin = dev.shown("Admin key");
    for _ in 0..63 {
        let key = dev.create(&admin, json!({})).await;
        assert_eq!(dev.delete(&format!("/api/keys/{key}"), &admin).await.status, 200);
    }
    let entries =
        async |line: String| site.json(&line).await["entries"].as_array().unwrap().clone();
    let all =
        entries("audit --type key.revoked --from 2020-01-01T00:00:00Z --all".to_owned()).await;
    assert_eq!(all.len(), 63);

    let day = |entry: &Value| {
        keyward_core::usage::day::Day::of(serde_json::from_value(entry["at"].clone()).unwrap())
    };
    let last = day(&all[0]);
    let on_it = entries(format!("audit --type key.revoked --all --from {last} --to {last}")).await;
    assert_eq!(on_it.len(), all.iter().filter(|it| day(it) == last).count());
}

#[tokio::test]
async fn a_pepper_that_is_from_another_folder_or_missing_is_named_in_the_log_and_by_each_command() {
    let (site, other) = (Site::stopped().await, Site::stopped().await);
    let key = site.json("keys create").await;
    let [own, foreign] = [&site, &other].map(|it| it.0.path(".keyward/pepper.json"));
    let kept = fs::read(&own).unwrap();
    fs::copy(foreign, &own).unwrap();

    let cause = "the pepper secret is not the one that these tables were written with";
    let dev = site.0.keyward(&["--port", "0"]).start().await;
    for path in [ME, "/v1/ready"] {
        assert_eq!(dev.get(path, text(&key, "key")).await.status, 503);
    }
    for line in ["pepper status", "pepper rotate", "keys create", "admin create"] {
        site.run(line).await.fails(cause);
    }
    site.run("pepper adopt").await.fails("add --yes");
    assert!((dev.kill().await + &site.0.log()).contains(cause));

    fs::write(&own, &kept).unwrap();
    site.run("pepper rotate").await.ok();
    let (rotated, later) = (fs::read(&own).unwrap(), site.json("keys create").await);
    fs::write(&own, kept).unwrap();
    for line in ["pepper status", "pepper rotate"] {
        site.run(line).await.fails("pepper 2 is missing").fails(text(&later, "id"));
    }
    fs::write(&own, rotated).unwrap();
    site.run("pepper status").await.ok();
    let dev = site.0.keyward(&["--port", "0"]).start().await;
    assert_eq!(dev.get(ME, text(&key, "key")).await.status, 200);
}
