//! `keyward tenants`

use anyhow::{Result, ensure};
use keyward_core::address::Networks;
use keyward_core::fields::Name;
use keyward_core::id::TenantId;
use keyward_core::scope::Scopes;
use keyward_core::tier::TierName;
use keyward_manage::tenants::{self, NewTenant, TenantPatch, TenantRecord};
use serde_json::json;

use super::listing::Listing;
use super::output::{self, or_dash};
use super::patch::Changes;
use super::target::Target;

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
    List(Listing),
    /// Show a tenant
    Show(Which),
    /// Change a tenant; what is not named is kept
    Update {
        #[command(flatten)]
        which: Which,
        /// A label for people
        #[arg(long)]
        name: Option<Name>,
        #[command(flatten)]
        fields: Fields,
        /// Put these fields back to their defaults
        #[arg(long, value_name = "FIELDS", value_delimiter = ',', value_parser = ["name", "tier", "ip-allowlist", "grantable-scopes"])]
        clear: Vec<String>,
    },
    /// Refuse all of a tenant's keys, from the next request on
    Disable(Which),
    /// Let a disabled tenant's keys work again
    Enable(Which),
}

#[derive(Debug, clap::Args)]
struct Which {
    /// The tenant's id
    id: TenantId,
}

#[derive(Debug, clap::Args)]
struct Fields {
    /// The tier that its new keys get; basic by default
    #[arg(long)]
    tier: Option<TierName>,
    /// The addresses and CIDR ranges that its keys work from, separated by commas
    #[arg(long, value_name = "LIST")]
    ip_allowlist: Option<Networks>,
    /// The scopes that it can give its own keys, separated by commas; its tier's by default
    #[arg(long, value_name = "LIST")]
    grantable_scopes: Option<Scopes>,
}

impl Tenants {
    pub async fn run(self) -> Result<()> {
        let connection = self.target.connect().await?;
        let (operator, out) = (&connection.operator, self.target.output());
        let work = operator.work();
        let update = async |id: TenantId, patch: TenantPatch| {
            operator.run(async |work| tenants::update(work, &id, patch.clone()).await).await
        };
        let disabled =
            |disabled| TenantPatch { disabled: Some(Some(disabled)), ..TenantPatch::default() };
        let tenant = match self.action {
            Action::Create { name, fields: Fields { tier, ip_allowlist, grantable_scopes } } => {
                let new = NewTenant { name, tier, ip_allowlist, grantable_scopes, disabled: None };
                operator.run(async |work| tenants::create(work, new.clone())).await?
            }
            Action::List(listing) => {
                let (tenants, more) = listing
                    .read(async |page| {
                        Ok(work.store().list_tenants(page).await?.map(TenantRecord::from))
                    })
                    .await?;
                return out
                    .print(&json!({ "tenants": tenants, "more": more }), |_| table(&tenants));
            }
            Action::Show(Which { id }) => tenants::find(&work, &id).await?.into(),
            Action::Update { which, name, fields, clear } => {
                let mut changes = Changes::clearing(clear);
                let patch = TenantPatch {
                    name: changes.field("name", name)?,
                    tier: changes.field("tier", fields.tier)?,
                    ip_allowlist: changes.field("ip-allowlist", fields.ip_allowlist)?,
                    grantable_scopes: changes.field("grantable-scopes", fields.grantable_scopes)?,
                    disabled: None,
                };
                ensure!(changes.any(), "nothing to change. See `keyward tenants update --help`");
                update(which.id, patch).await?
            }
            Action::Disable(Which { id }) => update(id, disabled(true)).await?,
            Action::Enable(Which { id }) => update(id, disabled(false)).await?,
        };
        out.print(&tenant, details)
    }
}

fn table(tenants: &[TenantRecord]) -> String {
    let row = |tenant: &TenantRecord| {
        [
            tenant.id.to_string(),
            status(tenant),
            tenant.tier.to_string(),
            or_dash(tenant.created_at.map(output::time)),
            or_dash(tenant.name.as_ref()),
        ]
    };
    output::table(["ID", "STATUS", "TIER", "CREATED", "NAME"], tenants.iter().map(row))
}

fn details(tenant: &TenantRecord) -> String {
    output::fields([
        ("Id", tenant.id.to_string()),
        ("Name", or_dash(tenant.name.as_ref())),
        ("Status", status(tenant)),
        ("Tier", tenant.tier.to_string()),
        ("Allowlist", or_dash(Some(tenant.ip_allowlist.join(", ")))),
        (
            "Grantable scopes",
            or_dash(Some(tenant.grantable_scopes.iter().collect::<Vec<_>>().join(", "))),
        ),
        ("Created", or_dash(tenant.created_at.map(output::time))),
    ])
}

fn status(tenant: &TenantRecord) -> String {
    if tenant.disabled { "disabled" } else { "enabled" }.to_owned()
}
