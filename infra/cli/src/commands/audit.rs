//! `keyward audit`

use anyhow::Result;
use keyward_core::address::Networks;
use keyward_core::audit::{ActorName, AuditEntry, EntryType, PersonName, PersonType};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::text::Invalid;
use keyward_core::time::Timestamp;
use keyward_core::usage::day::Day;
use keyward_manage::audit::{self, AuditQuery};
use serde_json::json;

use super::listing::Listing;
use super::output::{self, or_dash};
use super::target::Target;
use crate::values;

#[derive(Debug, clap::Args)]
pub struct Audit {
    /// Only this tenant's entries
    #[arg(long, value_name = "ID")]
    tenant: Option<TenantId>,
    /// Only this key's entries
    #[arg(long, value_name = "ID")]
    key: Option<KeyId>,
    /// Only entries of this type, such as key.revoked or auth.failed
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<EntryType>,
    /// Only what this credential did, by its id; or `cli` for the command
    #[arg(long, value_name = "ID")]
    actor: Option<ActorName>,
    /// Only what this person did: a staff member, a portal's user, or the ARN or user name that ran the command
    #[arg(long, value_name = "NAME")]
    person: Option<PersonName>,
    /// Only entries from this IP address or CIDR range
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<Networks>,
    /// The earliest time: 2031-01-31 (its start, in UTC), 2031-01-31T12:00:00Z or Unix milliseconds
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    from: Option<Timestamp>,
    /// The latest time, in the same forms. A date includes the whole of that day
    #[arg(long, value_name = "TIME", value_parser = last_moment)]
    to: Option<Timestamp>,
    #[command(flatten)]
    listing: Listing,
    #[command(flatten)]
    target: Target,
}

impl Audit {
    pub async fn run(self) -> Result<()> {
        let connection = self.target.connect().await?;
        let work = connection.operator.work();
        if let Some(id) = &self.tenant {
            keyward_manage::tenants::find(&work, id).await?;
        }
        let Self { tenant: tenant_id, key: key_id, kind, actor, person, ip, from, to, .. } = self;
        let query = AuditQuery { tenant_id, key_id, kind, actor, person, ip, from, to };
        let (entries, more) =
            self.listing.read(async |page| audit::list(&work, query.clone(), page).await).await?;
        let header = [
            "TIME", "TYPE", "KEY", "TENANT", "ACTOR", "PERSON", "ADDRESS", "CODE", "COUNT",
            "CHANGED",
        ];
        self.target.output().print(&json!({ "entries": entries, "more": more }), |_| {
            output::table(header, entries.iter().map(row))
        })
    }
}

fn last_moment(text: &str) -> Result<Timestamp, Invalid> {
    let is_date = text.len() == "2031-01-31".len() && text.contains(['-', '/']);
    values::time(text).map(|time| if is_date { Day::of(time).last_moment() } else { time })
}

fn row(entry: &AuditEntry) -> [String; 10] {
    [
        entry.at.to_string(),
        entry.kind.clone(),
        or_dash(entry.key_id.as_ref()),
        or_dash(entry.tenant_id.as_ref()),
        or_dash(entry.actor.as_ref()),
        person(entry),
        or_dash(entry.ip.as_ref()),
        or_dash(entry.code.as_ref()),
        entry.count.to_string(),
        or_dash(entry.changes.as_ref().map(|it| it.fields().collect::<Vec<_>>().join(","))),
    ]
}

/// Whoever makes a portal's link chooses its user's name, so that must not pass for a staff member's.
fn person(entry: &AuditEntry) -> String {
    let name = or_dash(entry.person.as_ref());
    match (&entry.opened_by, entry.person_type) {
        (Some(opener), _) => format!("{name} (in a portal that {opener} opened)"),
        (None, Some(PersonType::Portal)) => format!("{name} (in a portal)"),
        (None, _) => name,
    }
}
