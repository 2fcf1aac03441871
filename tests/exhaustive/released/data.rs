//! Data that a released version stored still opens, whole.
//!
//! A file in `tests/data` holds a pepper, every table, and requests with the answers that its version gave.
//! From format 3 on, it also holds a backup of those tables.
//! It is never rewritten: a new format gets a new file.

mod writing;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::time::Duration;

use keyward_backup::{Options, Outcome};
use keyward_store::Table;
use serde_json::{Value, json};

use crate::harness::signer::PASSKEY_SETTINGS;
use crate::harness::sockets::connect;
use crate::harness::tools::repository;
use crate::harness::{Function, Reply, Stack};

const BANK_SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

async fn stack() -> Stack {
    let more = [("KEYWARD_WEBHOOK_ALLOW_CIDRS", "127.0.0.1"), ("KEYWARD_PUBLIC_TIER", "true")];
    let bank = format!("bank:{BANK_SECRET}");
    Stack::with_stream(
        &[&PASSKEY_SETTINGS[..], &more, &[("KEYWARD_PROVIDER_SECRETS", &bank)]].concat(),
    )
    .await
}

#[tokio::test]
async fn every_released_data_set_opens_and_answers_as_it_did() {
    let sets = data_sets();
    assert!(!sets.is_empty());
    for set in sets {
        open(&set).await;
    }
}

/// With `KEYWARD_DATA_SET` naming a file, this also writes the data set there.
#[tokio::test]
async fn a_data_set_written_now_opens_and_has_no_kind_of_item_that_the_committed_ones_lack() {
    let fresh = writing::data_set().await;
    if let Some(path) = std::env::var_os("KEYWARD_DATA_SET") {
        fs::write(repository().join(path), format!("{fresh:#}\n")).unwrap();
    }
    open(&fresh).await;
    let committed: BTreeSet<_> = data_sets().iter().flat_map(kinds).collect();
    assert_eq!(kinds(&fresh).difference(&committed).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_data_sets_hold_every_key_prefix_in_the_source_and_every_kind_of_credential() {
    let stored =
        json!(data_sets().iter().map(|set| &set["tables"]).collect::<Vec<_>>()).to_string();
    let source =
        ["shared", "functions"].map(|folder| rust_source(&repository().join(folder))).concat();
    let prefixes: BTreeSet<_> = (source
        .split('"')
        .filter_map(|text| Some(text.split_once('#')?.0)))
    .filter(|name| name.len() > 2 && name.bytes().all(|b| b.is_ascii_uppercase() || b == b'_'))
    .collect();
    assert!(prefixes.contains("METER"));
    let credentials =
        "readOnly master session device writeToken ticket portalLink portal consentLink connection"
            .split(' ');
    let wanted = (prefixes.iter().map(|name| format!("\"{name}#")))
        .chain(credentials.map(|kind| format!("\"is\":{{\"S\":\"{kind}\"}}")));
    assert_eq!(wanted.filter(|mark| !stored.contains(mark)).collect::<Vec<_>>(), [""; 0]);
}

#[tokio::test]
async fn every_released_backup_restores_whole_and_its_keys_work() {
    let sets: Vec<_> = data_sets().into_iter().filter(|set| set["backup"].is_array()).collect();
    assert!(!sets.is_empty());
    for set in sets {
        let (_stack, function) = empty_stack_of(&set).await;
        let lines = set["backup"].as_array().unwrap().iter().map(|it| it.as_str().unwrap());
        let file: String = lines.flat_map(|line| [line, "\n"]).collect();
        let options = Options { accept_lost_changes: true, ..Options::default() };
        let restored = function.try_restore(file.as_bytes(), options).await.unwrap();
        let left_out = restored.listed.iter().filter(|it| it.outcome == Outcome::LeftOut);
        assert_eq!(left_out.map(|it| &it.id).collect::<Vec<_>>(), [""; 0]);
        function.me("7|a-hashed-key-0123456789").await.ok();
        let is_about_a_tenant = |it: &&Value| {
            let line = it["line"].as_str().unwrap();
            line.starts_with("GET /api/tenants/") && !line.ends_with("/connections")
        };
        let reads: Vec<_> =
            set["exchanges"].as_array().unwrap().iter().filter(is_about_a_tenant).collect();
        assert!(reads.len() > 10);
        for exchange in reads {
            check(&function, exchange).await;
        }
    }
}

/// It has the data set's pepper and its time.
async fn empty_stack_of(set: &Value) -> (Stack, Function) {
    let stack = stack().await;
    stack.lose(|_| true).await;
    fs::write(stack.pepper_file(), set["pepper"].to_string()).unwrap();
    stack.clock.advance(Duration::from_millis((set["now"].as_i64().unwrap() - stack.now()) as u64));
    // The ids that this run draws must not be those that the same seed gave the data set.
    let random = keyward_core::random::Random::seeded(2);
    let function = Function::new(keyward_auth::Services { random, ..stack.function().services });
    (stack, function)
}

async fn check(function: &Function, exchange: &Value) {
    let reply = send(function, exchange).await;
    assert!(
        reply.status == exchange["status"] && holds(&reply.json, &exchange["answer"]),
        "{reply:?}\nwas {exchange}"
    );
}

async fn open(set: &Value) {
    let (stack, function) = empty_stack_of(set).await;
    for table in Table::ALL {
        stack
            .items
            .put_all(*table, set["tables"][table.name()].as_array().map_or(&[], |it| it))
            .await;
    }
    for exchange in set["exchanges"].as_array().unwrap() {
        check(&function, exchange).await;
    }
    assert_eq!(connect(&function, "later", set["ticket"].as_str().unwrap()).await, 200);

    // The worker takes up what was waiting: it can sign with the stored secrets, and erases the one that is past.
    let count = async |mark: &str| stack.items.dump().await.matches(mark).count();
    let attempts = count("ATTEMPT#").await;
    stack.work(8 * 86_400).await;
    assert!(count("ATTEMPT#").await > attempts);
    assert_eq!(count("ERASE#").await, 0);
}

async fn send(function: &Function, exchange: &Value) -> Reply {
    let text = |field: &str| exchange[field].as_str().unwrap();
    let headers = exchange["headers"].as_object().unwrap().iter();
    let request = function.call(text("line")).from(text("from")).body(text("body"));
    headers
        .fold(request, |request, (name, value)| request.header(name, value.as_str().unwrap()))
        .await
}

/// A later version may add fields, and nothing else.
fn holds(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(_), Value::Object(fields)) => {
            fields.iter().all(|(name, it)| holds(&now[name], it))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| holds(now, then))
        }
        _ => now == then,
    }
}

fn data_sets() -> Vec<Value> {
    let files = fs::read_dir(repository().join("tests/data")).unwrap();
    files
        .map(|file| serde_json::from_slice(&fs::read(file.unwrap().path()).unwrap()).unwrap())
        .collect()
}

fn kinds(set: &Value) -> BTreeSet<String> {
    let tables = set["tables"].as_object().unwrap().iter();
    let items = tables
        .flat_map(|(table, items)| items.as_array().unwrap().iter().map(move |item| (table, item)));
    let prefix = |key: &Value| key["S"].as_str().unwrap().split('#').next().unwrap().to_owned();
    let kind = |(table, item): (&String, &Value)| {
        format!(
            "{table} {} {} {} {}",
            prefix(&item["pk"]),
            prefix(&item["sk"]),
            item["kind"]["M"]["is"],
            item["v"]
        )
    };
    items.map(kind).collect()
}

fn rust_source(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| rust_source(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|end| end == "rs") => {
            fs::read_to_string(path).unwrap()
        }
        Err(_) => String::new(),
    }
}
