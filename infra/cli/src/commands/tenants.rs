//! `keyward tenants`

mod fields;
mod packs;
mod view;

use anyhow::Result;
use keyward_core::fields::{ExternalId, Name, Reference};
use keyward_core::id::TenantId;
use keyward_core::metering::allowance::LimitName;
use keyward_core::metering::credits::CreditAmount;
use keyward_manage::Work;
use keyward_manage::metering::limits::{self, LimitQuery, NewGrant, WhichPeriod};
use keyward_manage::tenants::{self, TenantPatch, TenantRecord, erasure};
use keyward_manage::usage::statements;
use serde_json::json;

use self::fields::Fields;
use super::listing::Listing;
use super::output::or_dash;
use super::question;
use super::target::Target;
use crate::values;

#[derive(Debug, clap::Args)]
pub struct Tenants {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Create a tenant
    Create {
        /// A label for people
        #[arg(long)]
        name: Name,
        #[command(flatten)]
        fields: Fields,
    },
    /// List tenants, newest first
    List {
        /// Only the tenant with this external id
        #[arg(long, value_name = "ID")]
        external_id: Option<ExternalId>,
        #[command(flatten)]
        listing: Listing,
    },
    /// Show a tenant
    Show(Which),
    /// Change a tenant, or move it to another tier; fields that you do not name stay as they are
    Update {
        #[command(flatten)]
        which: Which,
        /// A label for people
        #[arg(long)]
        name: Option<Name>,
        #[command(flatten)]
        fields: Fields,
        /// Start a fresh month now, as when a trial turns paid
        #[arg(long)]
        restart_period: bool,
        /// Put these fields back to their defaults
        #[arg(long, value_name = "FIELDS", value_delimiter = ',', value_parser = fields::NAMES)]
        clear: Vec<String>,
    },
    /// Show how much of each shared limit a tenant has used
    Limits {
        #[command(flatten)]
        which: Which,
        /// Show the last day, week or month instead
        #[arg(long)]
        previous: bool,
    },
    /// Top up one of a tenant's limits, for its current period
    Grant {
        #[command(flatten)]
        which: Which,
        /// The limit's name
        limit: LimitName,
        /// How much to add
        #[arg(value_parser = values::whole::<CreditAmount>)]
        amount: CreditAmount,
        /// Your own id for this grant, so that repeating the command adds nothing
        #[arg(long)]
        reference: Option<Reference>,
    },
    /// Add, list or withdraw a tenant's packs of prepaid credits
    #[command(subcommand)]
    Packs(packs::Action),
    /// List the statements of a tenant's billing periods, newest first
    Statements {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        listing: Listing,
    },
    /// Refuse all of a tenant's keys, from the next request on
    Disable(Which),
    /// Let a disabled tenant's keys work again
    Enable(Which),
    /// End a tenant's credentials now, and remove its personal data within a day. This cannot be undone
    Erase {
        #[command(flatten)]
        which: Which,
        /// The tenant's id again, to go on without asking
        #[arg(long, value_name = "ID")]
        confirm: Option<String>,
    },
}

#[derive(Debug, clap::Args)]
struct Which {
    /// The tenant's id
    id: TenantId,
}

impl Tenants {
    pub async fn run(self) -> Result<()> {
        let connection = self.target.connect().await?;
        let (operator, out) = (&connection.operator, self.target.output());
        let work = operator.work();
        let update = async |id: TenantId, patch: TenantPatch| {
            operator.run(async |work| update_keeping_limits(work, &id, patch.clone()).await).await
        };
        let disabled =
            |disabled| TenantPatch { disabled: Some(Some(disabled)), ..TenantPatch::default() };
        let tenant = match self.action {
            Action::Create { name, fields } => {
                let new = fields.into_new(name, work.now);
                operator.run(async |work| tenants::create(work, new.clone()).await).await?
            }
            Action::List { external_id, listing } => {
                let (found, more) = match external_id {
                    Some(id) => {
                        (Vec::from_iter(work.store().holder_of(&id, work.now).await?.0), false)
                    }
                    None => {
                        listing
                            .read(async |page| {
                                work.store().list_tenants(page, None, work.now).await
                            })
                            .await?
                    }
                };
                let tenants: Vec<_> = found.into_iter().map(TenantRecord::from).collect();
                let listed = json!({ "tenants": tenants, "more": more });
                return out.print(&listed, |_| view::table(&tenants, work.now));
            }
            Action::Show(Which { id }) => tenants::find(&work, &id).await?.into(),
            Action::Update { which, name, fields, restart_period, clear } => {
                update(which.id, fields.into_patch(name, restart_period, clear, work.now)?).await?
            }
            Action::Limits { which, previous } => {
                let query = LimitQuery { period: previous.then_some(WhichPeriod::Previous) };
                let tenant = tenants::find(&work, &which.id).await?;
                return out.print(&limits::of(&work, &tenant, query).await?, view::limits);
            }
            Action::Grant { which, limit, amount, reference } => {
                let new = NewGrant { limit, amount, reference };
                let grant =
                    async |work: &mut Work| limits::grant(work, &which.id, new.clone()).await;
                return out.print(&operator.run(grant).await?, view::limits);
            }
            Action::Packs(action) => return action.run(operator, out).await,
            Action::Statements { which, listing } => {
                connection.run_schedules().await?;
                let tenant = tenants::find(&work, &which.id).await?;
                let read = listing.read(async |page| statements::list(&work, &tenant, page).await);
                let (found, more) = read.await?;
                let listed = json!({ "statements": found, "more": more });
                return out.print(&listed, |_| view::statements(&found));
            }
            Action::Disable(Which { id }) => update(id, disabled(true)).await?,
            Action::Enable(Which { id }) => update(id, disabled(false)).await?,
            Action::Erase { which: Which { id }, mut confirm } => {
                if confirm.is_none() && question::can_ask() {
                    let name = or_dash(tenants::find(&work, &id).await?.name);
                    question::confirm(&format!(
                        "Erase {id} ({name}), with all its keys, for good?"
                    ))?;
                    confirm = Some(id.to_string());
                }
                operator
                    .run(async |work| erasure::begin(work, &id, confirm.as_deref()).await)
                    .await?
            }
        };
        out.print(&tenant, |tenant| view::details(tenant, work.now))
    }
}

/// The API replaces all of a tenant's own limits at once, where `--limit` sets one.
async fn update_keeping_limits(
    work: &mut Work,
    id: &TenantId,
    mut patch: TenantPatch,
) -> keyward_core::error::Result<TenantRecord> {
    if let Some(Some(limits)) = &mut patch.limits {
        let tenant = tenants::find(work, id).await?;
        if patch.tier.as_ref().is_none_or(|tier| tier.as_ref() == Some(tenant.tier.name())) {
            for (name, max) in tenant.limits.iter().filter(|it| tenant.limit(it.0, "").is_ok()) {
                limits.entry(name.clone()).or_insert(*max);
            }
        }
    }
    tenants::update(work, id, patch).await
}
