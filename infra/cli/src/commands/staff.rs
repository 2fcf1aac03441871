//! `keyward staff`

mod end;

use anyhow::Result;
use keyward_core::audit::PersonName;
use keyward_core::credentials::key::Status;
use keyward_manage::credentials::staff::{self, StaffSession};
use serde_json::json;

use super::listing::Listing;
use super::output::{self, or_dash};
use super::target::Target;
use crate::values;

#[derive(Debug, clap::Args)]
pub struct Staff {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// List staff sessions, newest first
    List {
        /// Only this person's sessions
        #[arg(long, value_name = "NAME")]
        person: Option<PersonName>,
        /// Only sessions with this status
        #[arg(long, default_value = "active", value_parser = values::one_of::<Status>(&["active", "expired", "revoked"]))]
        status: Status,
        #[command(flatten)]
        listing: Listing,
    },
    /// End a session, or all of a person's, and the portals that they opened
    End(end::End),
}

impl Staff {
    pub async fn run(self) -> Result<()> {
        let connection = self.target.connect().await?;
        let (work, out) = (connection.operator.work(), self.target.output());
        match self.action {
            Action::List { person, status, listing } => {
                let (sessions, more) = listing
                    .read(async |page| staff::list(&work, person.clone(), status, page).await)
                    .await?;
                out.print(&json!({ "sessions": sessions, "more": more }), |_| {
                    output::table(
                        ["ID", "PERSON", "ROLE", "STARTED", "EXPIRES"],
                        sessions.iter().map(row),
                    )
                })
            }
            Action::End(end) => end.run(&work, out).await,
        }
    }
}

fn row(session: &StaffSession) -> [String; 5] {
    [
        session.id.to_string(),
        or_dash(session.person.as_ref()),
        session.role.to_string(),
        session.created_at.to_string(),
        or_dash(session.expires_at.as_ref()),
    ]
}
