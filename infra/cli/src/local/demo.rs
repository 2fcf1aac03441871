//! `keyward dev --demo`: a made-up geocoding API and its customers. A clock that starts seven weeks ago takes them
//! through the same operations, gate and workers as real ones.

mod business;
mod traffic;
mod trouble;

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use keyward_auth::{Gate, Services};
use keyward_core::id::TenantId;
use keyward_core::random::Random;
use keyward_core::tenants::tier::TierDefinition;
use keyward_core::time::{Clock, DAY, MINUTE, SECOND};
use keyward_core::usage::day::Day;
use keyward_manage::Operator;
use keyward_manage::credentials::keys::MintedKey;
use keyward_manage::tenants::{self, preferences, schedule, tiers};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{DataFolder, UsageFeed, welcome};

const DAYS: u32 = 48;
/// How many days ago every customer's billing month began.
const INTO_MONTH: u32 = 20;
/// Each with its plan, and about how many credits it has used in this billing month.
const COMPANIES: [(&str, &str, u32); 14] = [
    ("Alder Freight", "scale", 6_200),
    ("Bluefern Maps", "growth", 1_500),
    ("Cobalt Couriers", "starter", 520),
    ("Dunmore Realty", "growth", 2_250),
    ("Eastgate Cycles", "starter", 170),
    ("Foxglove Travel", "growth", 1_200),
    ("Granite Insurance", "scale", 3_900),
    ("Harrow Farms", "starter", 280),
    ("Inkwell Surveys", "starter", 60),
    ("Juniper Rides", "scale", 11_500),
    ("Kestrel Drones", "growth", 700),
    ("Larkspur Grocers", "growth", 1_600),
    ("Marlow Events", "prepaid", 900),
    ("Newhaven Boats", "starter", 40),
];

struct Demo {
    operator: Operator,
    gate: Gate,
    dice: Random,
    customers: Vec<Customer>,
}

struct Customer {
    name: &'static str,
    plan: TierDefinition,
    key: MintedKey,
    daily_credits: f64,
}

/// Fills an empty folder, and leaves alone one that it has filled before.
pub async fn once(services: &Services, folder: &mut DataFolder, url: &str) -> Result<()> {
    if folder.has_demo() {
        return Ok(());
    }
    ensure!(
        !folder.welcomed() && services.store.tier_ids().await?.ids.is_empty(),
        "--demo needs an empty data folder, and this one has been used. Name a new one, as in --data-dir .keyward-demo"
    );
    welcome::show("Making up seven weeks of business, which takes a moment.\n")?;
    let clock = Clock::stopped(services.clock.now() - DAY * DAYS - MINUTE * 2);
    let services = Services { clock: clock.clone(), ..services.clone() };
    let usage = UsageFeed::open(&folder.database(), services.clone())?;
    let (operator, gate) = (Operator::new(services.clone()), Gate::new(services.clone()));
    let mut demo = Demo { operator, gate, dice: Random::seeded(1), customers: Vec::new() };

    demo.sign_up().await?;
    demo.sell().await?;
    for days_left in (0..DAYS).rev() {
        // The requests that people will look at first are spread over their day.
        let rounds = if days_left == 0 { 12 } else { 1 };
        for _ in 0..rounds {
            clock.advance(DAY / rounds);
            demo.make_requests(1.0 / f64::from(rounds)).await?;
        }
        drop(usage.catch_up().await?);
        schedule::worker::run_due(&services).await?;
    }
    demo.do_business().await?;
    let stopped = demo.make_trouble(url).await?;
    drop(usage.catch_up().await?);
    folder.record_demo()?;
    welcome::show(&format!(
        "The demo has {} made-up customers. Sign in at {url}/console with the admin key below.\n\
         One of them writes: \"My key stopped working. It starts with {stopped}\". Paste that into the search box.\n\n",
        demo.customers.len()
    ))
}

impl Demo {
    async fn sign_up(&mut self) -> Result<()> {
        let operator = self.operator.clone();
        let plans: BTreeMap<String, TierDefinition> =
            serde_norway::from_str(include_str!("demo/plans.yaml"))?;
        for (id, plan) in &plans {
            operator.run(async |work| tiers::put(work, id, plan.clone()).await).await?;
        }
        let settings: preferences::SettingsPatch = form(json!({
            "defaultTier": "starter", "brandName": "Waypoint Geocoding", "brandColor": "#0f766e",
            "homeUrl": "https://example.com", "billingUrl": "https://example.com/billing",
            "oauth": { "resources": [business::MCP_SERVER], "scopes": ["geo:read"] },
        }))?;
        operator.run(async |work| preferences::update(work, settings.clone()).await).await?;

        let billing_day = Day::of(operator.work().now + DAY * (DAYS - INTO_MONTH)).of_month();
        for (number, (name, tier, credits)) in (1001..).zip(COMPANIES) {
            let new: tenants::NewTenant = form(json!({
                "name": name, "tier": tier, "externalId": format!("cus_{number}"), "billingDay": billing_day,
            }))?;
            let tenant =
                operator.run(async |work| tenants::create(work, new.clone()).await).await?;
            let key = self.key(json!({ "name": "Production", "tenantId": tenant.id })).await?;
            let plan = plans.get(tier).context("no such plan")?.clone();
            let daily_credits = f64::from(credits) / f64::from(INTO_MONTH + 1);
            self.customers.push(Customer { name, plan, key, daily_credits });
            operator.services().clock.advance(SECOND);
        }
        Ok(())
    }

    /// By the start of its name.
    fn customer(&self, name: &str) -> Result<&Customer> {
        self.customers.iter().find(|it| it.name.starts_with(name)).context("no such customer")
    }

    fn tenant(&self, name: &str) -> Result<&TenantId> {
        Ok(&self.customer(name)?.key.details.tenant_id)
    }

    async fn key(&self, fields: Value) -> Result<MintedKey> {
        Ok(self.operator.create_key(form(fields)?).await?)
    }
}

fn form<T: DeserializeOwned>(body: Value) -> Result<T> {
    Ok(serde_json::from_str(&body.to_string())?)
}
