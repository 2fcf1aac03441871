//! `keyward staff end`

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use keyward_core::audit::PersonName;
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;
use keyward_manage::Work;
use keyward_manage::credentials::revocation::{self, Extent};
use keyward_manage::credentials::staff;
use serde::Serialize;

use crate::commands::keys::revoke::{Caution, Shown, forecast, left};
use crate::commands::output::Output;
use crate::values;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example, for a person who leaves:\n  keyward staff end --person dana@example.com"
)]
pub struct End {
    /// The session's id
    #[arg(required_unless_present = "person", conflicts_with = "person")]
    id: Option<KeyId>,
    /// Every session of this person, in place of an id
    #[arg(long, value_name = "NAME")]
    person: Option<PersonName>,
    /// Also revoke the keys that they created, and stop the webhooks that they set up, even in sessions that are over. On a terminal, asks first
    #[arg(long)]
    cascade: bool,
    /// Spare what they made before this time: 2031-01-31 (its start, in UTC), 2031-01-31T12:00:00Z or Unix milliseconds
    #[arg(long, value_name = "TIME", value_parser = values::time, requires = "cascade")]
    since: Option<Timestamp>,
    #[command(flatten)]
    caution: Caution,
}

#[derive(Serialize)]
struct Ended<'a> {
    sessions: Vec<Shown<'a>>,
}

impl End {
    pub async fn run(self, work: &Work, out: Output) -> Result<()> {
        let extent = Extent::of(self.cascade).since(self.since, work.now)?;
        let found = self.sessions(work).await?;
        let ids = Vec::from_iter(found.keys().cloned());
        if self.caution.dry_run {
            let preview = preview(work, &ids, &extent).await?;
            return out.print(&preview, |it| it.forecast() + "\n\nNothing was changed.");
        }
        if self.cascade {
            self.caution
                .confirm(async || Ok(preview(work, &ids, &extent).await?.forecast()))
                .await?;
        }
        // A cascade can take long, or fail, and no session may go on working meanwhile.
        for (id, _) in found.iter().filter(|(_, works)| self.cascade && **works) {
            revocation::revoke_by_id(work, id, &Extent::default()).await?;
        }
        let mut sessions = Vec::new();
        for id in &ids {
            sessions.push(Shown { id, answer: revocation::revoke_by_id(work, id, &extent).await? });
        }
        let and_more = if self.cascade { ", and what it made" } else { "" };
        let done = |it: &Shown<'_>| {
            format!("Ended {}{and_more}.{}", it.id, left(&it.answer, "still works"))
        };
        out.print(&Ended { sessions }, |it| paragraphs(it.sessions.iter().map(done)))
    }

    /// Each with whether it still works.
    async fn sessions(&self, work: &Work) -> Result<BTreeMap<KeyId, bool>> {
        let Some(person) = &self.person else {
            let session = staff::find(work, self.id.as_ref().context("name a session")?).await?;
            return Ok([(session.id.clone(), session.is_live(work.now))].into());
        };
        let mut sessions = staff::all_of(work, person).await?;
        // A misspelt name must not pass for a person who has been shut out.
        ensure!(
            !sessions.is_empty(),
            "nobody of that name has signed in. `keyward staff list` shows the names"
        );
        sessions.retain(|_, works| *works || self.cascade);
        Ok(sessions)
    }
}

impl Ended<'_> {
    fn forecast(&self) -> String {
        paragraphs(self.sessions.iter().map(|it| forecast(it.id.as_str(), &it.answer)))
    }
}

async fn preview<'a>(work: &Work, ids: &'a [KeyId], extent: &Extent) -> Result<Ended<'a>> {
    let mut sessions = Vec::new();
    for id in ids {
        sessions.push(Shown { id, answer: revocation::preview_by_id(work, id, extent).await? });
    }
    Ok(Ended { sessions })
}

fn paragraphs(texts: impl Iterator<Item = String>) -> String {
    let all = texts.reduce(|all, next| format!("{all}\n\n{next}"));
    all.unwrap_or_else(|| "That person has no session that still works.".to_owned())
}
