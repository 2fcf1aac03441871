//! `keyward keys`

mod fields;
mod find;
mod import;
pub(super) mod revoke;
pub(super) mod view;

use std::time::Duration;

use anyhow::Result;
use keyward_core::audit::ActorName;
use keyward_core::credentials::key::Status;
use keyward_core::id::TenantId;
use keyward_core::metering::credits::CreditAmount;
use keyward_manage::credentials::keys::{self, KeyPatch, Rotation};
use keyward_manage::{Operator, tenants, usage};
use keyward_store::credentials::keys::KeyFilter;
use keyward_store::db::range::Page;
use keyward_store::search::Term;

use self::fields::Fields;
use self::find::Which;
use super::listing::Listing;
use super::output::Output;
use super::target::Target;
use crate::values;

#[derive(Debug, clap::Args)]
pub struct Keys {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Issue a key, and show it once
    #[command(
        after_help = "Example:\n  keyward keys create --name Acme --tier pro --expires-in 90d"
    )]
    Create {
        /// The tenant that owns it; a new one by default
        #[arg(long, value_name = "ID")]
        tenant: Option<TenantId>,
        #[command(flatten)]
        fields: Fields,
    },
    /// List keys, newest first
    List {
        /// Only this tenant's keys
        #[arg(long, value_name = "ID")]
        tenant: Option<TenantId>,
        /// Only keys with this status; all but the revoked ones by default
        #[arg(long, value_parser = values::one_of::<Status>(&["active", "rotated", "disabled", "expired", "revoked"]))]
        status: Option<Status>,
        /// Only keys whose name or prefix starts with this, revoked ones included
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        /// Only keys that this credential made, by its id; or `cli` for the command
        #[arg(long, value_name = "ID")]
        created_by: Option<ActorName>,
        #[command(flatten)]
        listing: Listing,
    },
    /// Show a key, and its use in the last 24 hours
    Show(Which),
    /// Change a key; fields that you do not name stay as they are
    #[command(
        after_help = "Example:\n  keyward keys update sk_live_Qm3xT8aK --rate-limit 600 --clear expires-at"
    )]
    Update {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        fields: Fields,
        /// Make its scopes follow its tenant's plan from now on; for tenants that have been on a custom tier
        #[arg(long, conflicts_with = "scopes")]
        inherit_scopes: bool,
        /// Add this many credits to its balance, until its next refill if it has one
        #[arg(long, value_name = "N", conflicts_with_all = ["credits", "refill", "refill_amount"], value_parser = values::whole::<CreditAmount>)]
        add_credits: Option<CreditAmount>,
        /// Empty these fields; the tier goes back to the tenant's
        #[arg(long, value_name = "FIELDS", value_delimiter = ',', value_parser = fields::NAMES)]
        clear: Vec<String>,
    },
    /// Suspend a key, from the next request on
    Disable(Which),
    /// Let a suspended key work again
    Enable(Which),
    /// Replace a key with a new one; the old key works until its grace period ends
    Rotate {
        #[command(flatten)]
        which: Which,
        /// How long the old key goes on working: 0 to 30d [default: 1d]
        #[arg(long, value_name = "SPAN", value_parser = values::duration)]
        grace: Option<Duration>,
    },
    /// Revoke a key permanently; its next request is refused
    Revoke(revoke::Revoke),
    /// Import keys that were issued elsewhere, from CSV or JSON Lines
    Import(import::Import),
}

impl Keys {
    pub async fn run(self) -> Result<()> {
        let connection = self.target.connect().await?;
        self.action.run(&connection.operator, self.target.output()).await
    }
}

impl Action {
    async fn run(self, operator: &Operator, out: Output) -> Result<()> {
        let work = operator.work();
        match self {
            Self::Create { tenant, fields } => {
                view::minted(out, &operator.create_key(fields.into_new(tenant, work.now)).await?)
            }
            Self::List { tenant, status, search, created_by, listing } => {
                if let Some(id) = &tenant {
                    tenants::find(&work, id).await?;
                }
                let search = search.as_deref().and_then(Term::new);
                let filter =
                    KeyFilter { tenant, status, search, created_by, ..KeyFilter::default() };
                let (keys, more) = listing
                    .read(async |request| {
                        let Page { items, next } = keys::page(&work, &filter, request).await?;
                        Ok(Page { items: keys::records(&work, &items).await?, next })
                    })
                    .await?;
                out.print(&view::Listing { keys, more }, |listing| view::table(&listing.keys))
            }
            Self::Show(which) => {
                let key = which.find(&work).await?;
                let (record, usage) =
                    (keys::record(&work, key.clone()).await?, usage::of_key(&work, &key).await?);
                out.print(&view::Shown { record, usage }, view::shown)
            }
            Self::Update { which, fields, inherit_scopes, add_credits, clear } => {
                let patch = fields.into_patch(clear, inherit_scopes, add_credits, work.now)?;
                update(operator, &which, patch, out).await
            }
            Self::Disable(which) => update(operator, &which, suspension(true), out).await,
            Self::Enable(which) => update(operator, &which, suspension(false), out).await,
            Self::Rotate { which, grace } => {
                let grace_seconds =
                    grace.map(|grace| grace.as_secs().try_into().unwrap_or(i64::MAX));
                let id = which.find(&work).await?.id;
                let minted = operator
                    .run(async |work| {
                        let key = keys::find(work, &id).await?;
                        keys::rotate(work, key, Rotation { grace_seconds }).await
                    })
                    .await?;
                view::minted(out, &minted)
            }
            Self::Revoke(revoke) => revoke.run(&work, out).await,
            Self::Import(import) => import.run(operator, out).await,
        }
    }
}

async fn update(operator: &Operator, which: &Which, patch: KeyPatch, out: Output) -> Result<()> {
    let id = which.find(&operator.work()).await?.id;
    let record = operator.run(async |work| {
        let key = keys::find(work, &id).await?;
        keys::update(work, key, patch.clone()).await
    });
    out.print(&record.await?, view::record)
}

fn suspension(disabled: bool) -> KeyPatch {
    KeyPatch { disabled: Some(Some(disabled)), ..KeyPatch::default() }
}
