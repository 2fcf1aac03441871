//! The ways that Keyward reaches its users. `tests/stack` holds the scripts; they get this build's binaries.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::harness::binary;
use crate::harness::template::resources;
use crate::harness::tools::{leave_out, python_program, repository, run_client};

#[tokio::test]
async fn sam_local_serves_the_functions_and_the_authorizer_in_docker() {
    if !Command::new("docker").arg("info").output().is_ok_and(|info| info.status.success()) {
        return leave_out("no Docker engine is running");
    }
    let (functions, command) = (functions(), binary("keyward"));
    let variables = [("FUNCTIONS", text(functions.path())), ("COMMAND", text(&command))];
    assert_eq!(
        run_client("tests/stack/local.py", &variables).await,
        json!({
            "mainJob": [200, 429, 200, "API_KEY_REVOKED"],
            "replay": [true, null, "true"],
            "authorized": [200, true],
            "denied": [403, 403],
            "nested": "absent",
            "unknownPath": "NOT_FOUND",
            "stillListening": [],
            "containersLeft": 0,
        })
    );
}

#[tokio::test]
async fn a_child_that_ignores_signals_is_killed_with_all_that_it_started() {
    assert_eq!(run_client("tests/scripts/stubborn_child.py", &[]).await, -9);
}

/// The script holds the other expectations, since `make rehearse` runs it too.
#[tokio::test]
async fn the_archive_deploys_without_rust_and_a_key_outlives_an_update() {
    let (functions, place) = (functions(), TempDir::new().unwrap());
    let mut make = Command::new("make");
    make.args(["--silent", "dist"]).current_dir(repository());
    make.arg(format!("FUNCTIONS={}", text(functions.path())));
    make.arg(format!("COMMAND={}", text(&binary("keyward"))));
    let archive = run(make.arg(format!("DIST={}", text(place.path()))));
    assert_eq!(
        run_client("tests/stack/archive.py", &[("DIST", text(place.path()))]).await,
        json!([])
    );
    run(Command::new("tar")
        .args(["-xzf", archive.trim(), "--strip-components=1"])
        .current_dir(&place));

    let command = place.path().join("keyward");
    let variables = [("SOURCE", text(place.path())), ("COMMAND", text(&command))];
    assert_eq!(run_client("tests/stack/deploy.py", &variables).await["afterUpdate"], true);
}

#[test]
fn a_binary_that_needs_a_newer_glibc_than_the_runtime_has_is_refused() {
    let functions = functions();
    let check = |glibc| {
        let mut check = python_program("sam", "tools/check_binaries.py");
        check.arg(functions.path()).args(["--glibc", glibc]).output().unwrap()
    };
    assert!(check("2.99").status.success());
    let refused = check("2.9");
    assert!(!refused.status.success());
    assert!(String::from_utf8_lossy(&refused.stderr).contains("admin-function needs glibc 2."));
}

fn binaries() -> BTreeSet<&'static str> {
    let functions = resources("AWS::Lambda::Function").into_iter();
    functions.map(|(_, it)| it["Metadata"]["BuildProperties"]["Binary"].as_str().unwrap()).collect()
}

/// Laid out as `cargo lambda build` leaves them.
fn functions() -> TempDir {
    let folder = TempDir::new().unwrap();
    for name in binaries() {
        let place = folder.path().join(name);
        std::fs::create_dir(&place).unwrap();
        run(Command::new("strip").arg(binary(name)).arg("-o").arg(place.join("bootstrap")));
    }
    folder
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[test]
fn only_the_binaries_that_need_them_hold_the_signature_and_webhook_libraries() {
    let holding = |library: &str| -> Vec<_> {
        let holds = |name: &&str| {
            let symbols = run(Command::new("nm").arg(binary(name)));
            symbols
                .lines()
                .any(|line| line.to_lowercase().contains(" t ") && line.contains(library))
        };
        binaries().into_iter().filter(holds).collect()
    };
    let signed = ["account-signed-function", "devices-signed-function", "markets-signed-function"];
    assert_eq!(holding("curve25519_dalek"), [&signed[..], &["sso-function"]].concat());
    assert_eq!(holding("elliptic_curve"), [&signed[..], &["sso-function"]].concat());
    assert_eq!(holding("reqwest"), ["oauth-function", "sso-function", "webhooks-worker"]);
}
