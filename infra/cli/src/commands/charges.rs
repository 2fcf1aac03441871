//! `keyward charges`

use anyhow::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::Timestamp;
use keyward_core::usage::adjustment::Adjustment;
use keyward_core::usage::day::{Day, Days};
use keyward_core::usage::record::ChargeRecord;
use keyward_manage::tenants;
use keyward_manage::usage::charges::Records;
use keyward_manage::usage::history;
use keyward_store::db::range::PageRequest;
use serde::Serialize;

use super::export::{Export, Format};
use super::output;
use super::target::Target;

const HEADER: &str =
    "chargeId,at,day,keyId,route,feature,tag,ip,credits,estimate,refunded,status,requests,reason";

#[derive(Debug, clap::Args)]
pub struct Charges {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Write one tenant's billed requests to standard output, newest first, and then its adjustments
    Export(Asked),
}

#[derive(Debug, clap::Args)]
struct Asked {
    /// The tenant's id
    #[arg(long, value_name = "ID")]
    tenant: TenantId,
    /// The first day, in UTC, such as 2027-01-01. With neither this nor --to, the tenant's current billing period
    #[arg(long, value_name = "DAY")]
    from: Option<Day>,
    /// The last day, which is included
    #[arg(long, value_name = "DAY")]
    to: Option<Day>,
    /// csv unless given, or jsonl with --json
    #[arg(long, value_enum)]
    format: Option<Format>,
}

/// A record or an adjustment. The columns `requests` and `credits` add up to the usage history.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    charge_id: String,
    at: Timestamp,
    day: Day,
    key_id: Option<KeyId>,
    route: Option<String>,
    feature: Option<String>,
    tag: Option<String>,
    ip: Option<String>,
    credits: i64,
    estimate: Option<u32>,
    refunded: bool,
    status: Option<u16>,
    requests: i64,
    reason: Option<String>,
}

impl Charges {
    pub async fn run(self) -> Result<()> {
        let Action::Export(asked) = self.action;
        let mut export = Export::open(self.target, asked.format).await?;
        let work = &export.work;
        let tenant = tenants::find(work, &asked.tenant).await?;
        let days = history::range(work, &tenant, asked.from, asked.to).await?;
        let oldest = Records::oldest_day(work);
        if days.from < oldest {
            output::remark(&format!(
                "Records from before {oldest} have expired, and are left out."
            ));
        }
        let outcome = write(&mut export, &tenant.id, days).await;
        export.finish(outcome)
    }
}

async fn write(export: &mut Export, tenant: &TenantId, days: Days) -> Result<()> {
    export.header(HEADER)?;
    let (store, now) = (export.work.store().clone(), export.work.now);
    let mut records = Records::new(&export.work, tenant, days, None);
    let (start, end) = (days.from.start(), days.to.last_moment().min(now));
    while let Some(page) = records.next_page().await? {
        for (_, record) in page {
            export.row(&Row::of_record(record, export))?;
        }
        let reached = records.position().map_or(start, |position| position.time());
        export.show_progress(reached.seconds_until(end), start.seconds_until(end));
    }
    let mut request = PageRequest { limit: 100, after: None };
    loop {
        let page = store.adjustments(tenant, days, &request, now).await?;
        for adjustment in page.items {
            export.row(&Row::of_adjustment(&adjustment, export))?;
        }
        let Some(next) = page.next else { return Ok(()) };
        request.after = Some(next);
    }
}

impl Row {
    fn of_record(record: ChargeRecord, export: &Export) -> Self {
        let (figures, text) =
            (record.figures(), |it: Option<String>| it.map(|it| export.text(&it)));
        Self {
            // An id may start with a hyphen.
            charge_id: export.text(record.charge_id.as_str()),
            at: record.at,
            day: record.day,
            key_id: Some(record.key_id),
            route: text(record.route),
            feature: text(record.feature),
            tag: text(record.tag),
            ip: record.ip,
            credits: figures.credits,
            estimate: record.estimate,
            refunded: record.refunded,
            status: record.status,
            requests: figures.requests,
            reason: None,
        }
    }

    fn of_adjustment(adjustment: &Adjustment, export: &Export) -> Self {
        Self {
            charge_id: adjustment.id.to_string(),
            at: adjustment.at,
            day: adjustment.day,
            key_id: None,
            route: None,
            feature: None,
            tag: None,
            ip: None,
            credits: adjustment.credits,
            estimate: None,
            refunded: false,
            status: None,
            requests: adjustment.requests,
            reason: Some(export.text(adjustment.reason.as_str())),
        }
    }
}
