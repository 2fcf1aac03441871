//! The management commands, run as real processes.

mod charges;
mod commands;
mod credits;
mod data;
mod import;
mod import_forms;
mod make;
mod moving_in;
mod pepper;
mod plans;
mod runbooks;
mod stack;
mod subscriptions;
mod support;
mod terminal;
mod tier_files;
mod unkey;
mod usage;
mod usage_plans;
mod webhooks;

use serde_json::Value;
use tokio::process::Command;

use crate::dev::process::{Dev, Place};

/// A working folder whose `.keyward` has been started once.
struct Site(Place);

struct Ran {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Site {
    async fn running() -> (Self, Dev) {
        let place = Place::new();
        let dev = place.keyward(&["--port", "0"]).start().await;
        (Self(place), dev)
    }

    async fn stopped() -> Self {
        let (site, dev) = Self::running().await;
        dev.kill().await;
        site
    }

    /// `line` is split at spaces.
    fn command(&self, line: &str) -> Command {
        self.0.keyward(&line.split(' ').collect::<Vec<_>>()).into_command()
    }

    async fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line)).await
    }

    async fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).await.json()
    }

    async fn import(&self, contents: impl AsRef<[u8]>, flags: &str) -> Ran {
        std::fs::write(self.0.path("file"), contents).unwrap();
        self.run(format!("keys import file {flags}").trim_end()).await
    }
}

impl Ran {
    async fn of(command: &mut Command) -> Self {
        let output = command.output().await.unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.err);
        self.out
    }

    #[track_caller]
    fn json(self) -> Value {
        self.ok().parse().unwrap()
    }

    #[track_caller]
    fn fails(self, cause: &str) -> Self {
        assert!(
            matches!(self.code, Some(1 | 2)) && self.err.contains(cause),
            "{:?}, wanted {cause}: {}",
            self.code,
            self.err
        );
        self
    }
}

#[track_caller]
fn text<'a>(value: &'a Value, field: &str) -> &'a str {
    value[field].as_str().unwrap_or_else(|| panic!("no {field} in {value}"))
}
