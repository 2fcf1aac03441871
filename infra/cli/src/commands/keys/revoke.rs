//! `keyward keys revoke`

use std::collections::BTreeMap;

use anyhow::Result;
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;
use keyward_manage::Work;
use keyward_manage::credentials::cascade::Tally;
use keyward_manage::credentials::revocation::{self, Deleted, Extent};
use serde::Serialize;

use super::find::Which;
use crate::commands::output::{self, Output};
use crate::commands::question;
use crate::values;

const TENANTS_SHOWN: usize = 10;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example, for a key that leaked on 30 January:\n  keyward keys revoke sk_live_Qm3xT8aK --successors --cascade --since 2031-01-30"
)]
pub struct Revoke {
    #[command(flatten)]
    which: Which,
    /// Also revoke the keys that replaced it by rotation
    #[arg(long)]
    successors: bool,
    /// Also revoke the keys that it created, and theirs, and stop the webhooks that they set up. On a terminal, asks first
    #[arg(long)]
    cascade: bool,
    /// Spare what it made before this time: 2031-01-31 (its start, in UTC), 2031-01-31T12:00:00Z or Unix milliseconds
    #[arg(long, value_name = "TIME", value_parser = values::time, requires = "cascade")]
    since: Option<Timestamp>,
    #[command(flatten)]
    caution: Caution,
}

#[derive(Debug, clap::Args)]
pub struct Caution {
    /// Change nothing, and count what would end
    #[arg(long)]
    pub dry_run: bool,
    /// Do not ask before a cascade
    #[arg(long)]
    yes: bool,
}

impl Caution {
    /// On a terminal, shows what a cascade would end and asks whether to go on.
    pub async fn confirm(&self, forecast: impl AsyncFnOnce() -> Result<String>) -> Result<()> {
        if !self.yes && question::can_ask() {
            (forecast().await? + "\n\n").lines().for_each(output::remark);
            question::confirm("This cannot be undone. Go on?")?;
        }
        Ok(())
    }
}

#[derive(Serialize)]
pub struct Shown<'a> {
    pub id: &'a KeyId,
    #[serde(flatten)]
    pub answer: Deleted,
}

impl Revoke {
    pub async fn run(self, work: &Work, out: Output) -> Result<()> {
        let id = &self.which.id_to_revoke(work).await?;
        let extent = Extent { successors: self.successors, ..Extent::of(self.cascade) };
        let extent = extent.since(self.since, work.now)?;
        let key = work.store().keys_by_id(std::slice::from_ref(id)).await?.pop();
        let name = key.map_or(id.to_string(), |key| format!("{id} ({})", key.hint.masked));
        if self.caution.dry_run {
            let answer = revocation::preview_by_id(work, id, &extent).await?;
            return out.print(&Shown { id, answer }, |it| {
                forecast(&name, &it.answer) + "\n\nNothing was changed."
            });
        }
        if self.cascade {
            let preview = async || revocation::preview_by_id(work, id, &extent).await;
            self.caution.confirm(async || Ok(forecast(&name, &preview().await?))).await?;
        }
        let answer = revocation::revoke_by_id(work, id, &extent).await?;
        out.print(&Shown { id, answer }, |it| self.done(&name, &it.answer))
    }

    fn done(&self, name: &str, answer: &Deleted) -> String {
        let since = self.since.map(|at| format!(" since {at}")).unwrap_or_default();
        let headline = match (answer.deleted, self.successors, self.cascade) {
            (false, ..) => format!(
                "Revoked every key that came from {name}{since}. That key is not stored. If it is in ADMIN_API_KEYS, it works until you remove it there."
            ),
            (true, false, false) => format!("Revoked {name}."),
            (true, true, false) => format!("Revoked {name}, and any key that replaced it."),
            (true, false, true) => format!("Revoked {name}, and what it made{since}."),
            (true, true, true) => {
                format!("Revoked {name}, any key that replaced it, and what they made{since}.")
            }
        };
        headline + &left(answer, "still works")
    }
}

pub fn forecast(name: &str, answer: &Deleted) -> String {
    let ending = answer.would_end.as_ref().map(counts).unwrap_or_default();
    format!("Revoking {name} would end {ending}{}", left(answer, "would still work"))
}

/// A paragraph for each thing that the revocation leaves.
pub fn left(answer: &Deleted, works: &str) -> String {
    let successor = answer.successor_id.iter().map(|id| {
        format!(
            "It was rotated, and its successor {id} {works}. To revoke that too, add --successors."
        )
    });
    let predecessors = answer
        .predecessor_ids
        .iter()
        .map(|id| format!("It replaced {id}, which {works} until its grace period ends."));
    let made = answer.still_working.iter().map(|tally| {
        let rows = tally.examples.iter().map(|it| [it.id.clone(), it.kind.to_owned(), it.tenant_id.to_string()]);
        format!(
            "What it made that {works}: {}\n\n{}\n\nTo end these too, run the same command with --cascade. It spares only what is older than --since, if you give that.",
            counts(tally),
            output::table(["ID", "KIND", "TENANT"], rows)
        )
    });
    successor.chain(predecessors).chain(made).map(|text| format!("\n\n{text}")).collect()
}

/// A sentence's end, and then the tenants with the most if there are several.
fn counts(tally: &Tally) -> String {
    let Tally { kinds, tenants, tenant_count, .. } = tally;
    let cut = if tally.complete { "" } else { " There may be more, which --dry-run counts." };
    match tenant_count {
        0 if tally.complete => "nothing that works now.".to_owned(),
        0 => "that could not be read in time. --dry-run counts it.".to_owned(),
        1 => format!("{}.{cut}", listed(kinds)),
        _ => {
            let rows = tenants
                .iter()
                .take(TENANTS_SHOWN)
                .map(|it| [it.tenant_id.to_string(), listed(&it.kinds)]);
            let rest = tenant_count.checked_sub(TENANTS_SHOWN).filter(|rest| *rest > 0);
            let rows = rows.chain(rest.map(|rest| [format!("{rest} more"), String::new()]));
            format!(
                "{}, in {tenant_count} tenants.{cut}\n\n{}",
                listed(kinds),
                output::table(["TENANT", "COUNT"], rows)
            )
        }
    }
}

fn listed(kinds: &BTreeMap<&str, usize>) -> String {
    let one = |(kind, count): (&&str, &usize)| {
        let noun = kind.replace("_url", "_URL").replace('_', " ");
        format!("{count} {noun}{}", if *count == 1 { "" } else { "s" })
    };
    kinds.iter().map(one).collect::<Vec<_>>().join(", ")
}
