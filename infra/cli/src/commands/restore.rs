//! `keyward restore`

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use keyward_backup::{Finding, Options, Outcome, Progress, Snapshot, Summary, TableCopy};
use keyward_core::time::Timestamp;
use keyward_store::db::Schema;
use keyward_store::{Store, Table, TableNames};
use serde_json::json;

use super::output;
use super::private_file;
use super::target::{Connection, Place, Target};
use crate::values;

#[derive(Debug, clap::Args)]
pub struct Restore {
    /// A file from `keyward backup`, or - for standard input. It may be compressed with gzip
    #[arg(required_unless_present = "from_table", conflicts_with = "from_table")]
    file: Option<PathBuf>,
    /// A point-in-time copy of one of the stack's tables. Repeat it for several
    #[arg(long, value_name = "NAME")]
    from_table: Vec<String>,
    /// The time that the tables are a copy of, where DynamoDB does not say
    #[arg(long, value_name = "TIME", requires = "from_table", value_parser = values::time)]
    as_of: Option<Timestamp>,
    /// Change nothing, and list what would come back
    #[arg(long)]
    dry_run: bool,
    /// Go on although the audit log cannot say what has been revoked, narrowed or erased since
    #[arg(long)]
    accept_lost_changes: bool,
    /// Do not disable what had already outlived its revoked maker when the backup was made
    #[arg(long)]
    spare_survivors: bool,
    #[command(flatten)]
    target: Target,
}

impl Restore {
    pub async fn run(self) -> Result<()> {
        let input = self.file.as_deref().map(private_file::open).transpose()?;
        let connection = self.target.connect().await?;
        let (work, out, bar) =
            (connection.operator.work(), self.target.output(), ProgressBar::new_spinner());
        let count = |count| bar.set_message(format!("{count} items read"));
        let snapshot = match input {
            Some(input) => Snapshot::of_file(&work, input, count).await,
            None => Snapshot::of_tables(&work, &self.copies(&connection).await?, count).await,
        };
        bar.finish_and_clear();
        let snapshot = snapshot.context("nothing was changed")?;

        let Self { dry_run, accept_lost_changes, spare_survivors, .. } = self;
        let (options, as_of) =
            (Options { dry_run, accept_lost_changes, spare_survivors }, snapshot.taken_at());
        let bar = ProgressBar::no_length()
            .with_style(ProgressStyle::with_template("{bar:30} {pos} of {len} items")?);
        let (mut listed, mut printed) = (Vec::new(), Ok(()));
        let report = |Progress { done, total, findings }: Progress<'_>| {
            bar.set_length(total);
            bar.set_position(done);
            if out.json {
                listed.extend_from_slice(findings);
            } else if !findings.is_empty() && printed.is_ok() {
                let lines: Vec<_> = findings.iter().map(line).collect();
                printed = bar.suspend(|| output::write(&lines.join("\n")));
            }
        };
        let summary = keyward_backup::restore(&work, snapshot, options, report).await;
        let has_begun = bar.length().is_some() && !dry_run;
        bar.finish_and_clear();
        let summary = match has_begun {
            true => summary
                .context("the restore has stopped. Run it again, and it goes on from there")?,
            false => summary?,
        };
        printed?;
        let mut whole = json!(summary);
        (whole["dryRun"], whole["asOf"], whole["listed"]) =
            (json!(dry_run), json!(as_of), json!(listed));
        out.print(&whole, |_| closing(&summary, options, as_of))
    }

    async fn copies(&self, connection: &Connection) -> Result<Vec<TableCopy>> {
        let Place::Stack { aws, .. } = &connection.place else {
            bail!("--from-table needs --stack")
        };
        let (services, mut copies) = (connection.operator.services(), Vec::new());
        for name in &self.from_table {
            let is_live = Table::ALL.iter().any(|table| services.store.table_name(*table) == name);
            ensure!(
                !is_live,
                "{name} is one of the stack's own tables. Name the copy that DynamoDB restored from it"
            );
            let names = TableNames::only(Table::Keys, name.clone());
            let origin = Schema::new(aws, &names).restored_from(Table::Keys).await;
            let (time, source) = origin.with_context(|| format!("cannot use the table {name}"))?;
            // A time that is too late would hide changes, so the earlier of the two counts.
            let as_of = time.into_iter().chain(self.as_of).min();
            let as_of = as_of.with_context(|| {
                format!("DynamoDB does not say when {name} was copied. Give --as-of")
            })?;
            ensure!(as_of <= services.clock.now(), "--as-of must be in the past");
            copies.push(TableCopy { store: Store::new(aws, names), as_of, source });
        }
        Ok(copies)
    }
}

fn line(Finding { outcome, noun, id, why }: &Finding) -> String {
    let outcome = match outcome {
        Outcome::LeftOut => "left out".to_owned(),
        other => output::word(other),
    };
    output::safe(&format!("{outcome:<9} {noun} {id}: {why}"))
}

fn closing(summary: &Summary, options: Options, as_of: Timestamp) -> String {
    let Summary { restored, existing, left_out, lost_changes } = summary;
    let counts = format!(
        "{restored} items as of {as_of}; {existing} exist already, and {left_out} are left out."
    );
    let mut text = match options.dry_run {
        true => format!("Nothing was changed. A restore would write {counts}"),
        false => format!("Restored {counts}"),
    };
    if let Some(why) = lost_changes {
        text += &format!(
            "\nWarning: {why}. What was revoked, narrowed or erased since then must be done again."
        );
        if !options.accept_lost_changes {
            text += " A restore needs --accept-lost-changes.";
        }
    }
    text
}
