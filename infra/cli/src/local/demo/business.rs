//! What the demo's customers buy, owe, are refunded and connect.

use anyhow::{Context, Result, anyhow};
use keyward_auth::{Caller, Demand};
use keyward_core::credentials::connection::{Authorization, Challenge, Renewal};
use keyward_core::time::{DAY, MINUTE, SECOND};
use keyward_manage::credentials::connections::{self, Asked};
use keyward_manage::metering::packs;
use keyward_manage::tenants::{self, erasure, preferences};
use keyward_manage::usage::adjustments;
use keyward_manage::{Actor, Work};
use serde_json::{Value, json};

use super::traffic::{BULK, GEOCODE};
use super::{Demo, form};

pub const MCP_SERVER: &str = "https://mcp.example.com/mcp";
/// A PKCE verifier, and its SHA-256.
const PKCE: (&str, &str) =
    ("dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM");

impl Demo {
    /// On the first day.
    pub(super) async fn sell(&self) -> Result<()> {
        let (tenant, in_a_year) = (self.tenant("Marlow")?, self.operator.work().now + DAY * 365);
        for pack in [
            json!({ "credits": 1_000, "reference": "payment-2041", "expiresAt": in_a_year }),
            json!({ "credits": 5_000, "reference": "payment-2057" }),
        ] {
            let new: packs::NewPack = form(pack)?;
            self.operator.run(async |work| packs::add(work, tenant, new.clone()).await).await?;
        }
        Ok(())
    }

    /// On the last day.
    pub(super) async fn do_business(&self) -> Result<()> {
        let (operator, now) = (&self.operator, self.operator.work().now);
        self.change("Harrow", json!({ "paymentRequired": true })).await?;
        self.change("Inkwell", json!({ "expiresAt": now + SECOND })).await?;
        self.change("Eastgate", json!({ "expiresAt": now + DAY * 9 })).await?;
        self.change("Kestrel", json!({ "nextTier": { "tier": "starter", "at": "periodEnd" } }))
            .await?;
        let leaver = self.tenant("Newhaven")?;
        operator
            .run(async |work| erasure::begin(work, leaver, Some(leaver.as_str())).await)
            .await?;

        let (bluefern, key) = (self.tenant("Bluefern")?, &self.customer("Bluefern")?.key.key);
        let new: adjustments::NewAdjustment = form(json!({
            "credits": -5, "requests": -1, "reason": "Directions came from an old map", "reference": "ticket-4127",
        }))?;
        operator.run(async |work| adjustments::create(work, bluefern, new.clone()).await).await?;
        self.caller(key, BULK.request(key, "").1).await?.refund().await?;

        let origin = "https://maps.example.com";
        let public = json!({ "name": "Store finder", "tenantId": bluefern, "allowedOrigins": [origin], "scopes": ["geo:read"] });
        let public = self.key(public).await?;
        for visitor in ["203.0.113.101", "203.0.113.174"] {
            operator.services().clock.advance(MINUTE / 6);
            let (mut attempt, demand) = GEOCODE.request(&public.key, visitor);
            attempt.web_origin = Some(origin.parse()?);
            self.send(&[(attempt, demand)]).await?;
        }
        self.connect(key).await
    }

    async fn change(&self, name: &str, fields: Value) -> Result<()> {
        let (tenant, patch): (_, tenants::TenantPatch) = (self.tenant(name)?, form(fields)?);
        self.operator.run(async |work| tenants::update(work, tenant, patch.clone()).await).await?;
        Ok(())
    }

    async fn caller(&self, key: &str, demand: Demand) -> Result<Caller> {
        let admitted = self.gate.admit(&BULK.request(key, "198.51.100.23").0, &demand).await;
        admitted.map_err(|refusal| refusal.error)?.caller.context("a key has no caller")
    }

    /// Consents with `key`, and trades the code as the application would.
    async fn connect(&self, key: &str) -> Result<()> {
        let caller = self.caller(key, Demand::default().unmetered().unbilled()).await?;
        let mut work = Work::new(self.operator.services().clone(), Actor::Caller(caller));
        let setting = preferences::find(&work).await?.oauth.context("OAuth is off")?;
        let (callback, resource) =
            ("https://chat.example.com/callback".parse()?, MCP_SERVER.parse()?);
        let challenge = Challenge {
            request: Authorization::new("demo", None, callback, resource, PKCE.1.to_owned())
                .context("no challenge")?,
            name: Some("Travel assistant".parse()?),
            scopes: None,
            state: None,
            issuer: String::new(),
            browser: String::new(),
            expires_at: work.now + MINUTE,
        };
        let code =
            connections::create(&mut work, challenge, setting.scopes.clone(), Some(&key.parse()?))
                .await?;
        work.commit().await?;
        let code = Renewal::open(&code, &work.keyring().await?.ring).context("no code")?;
        let asked = Asked {
            client_id: None,
            redirect_uri: None,
            resource: None,
            verifier: Some(PKCE.0),
            scopes: None,
        };
        let renewed = connections::renew(&self.operator.work(), &code, &asked, &setting).await?;
        renewed.map(drop).map_err(|_| anyhow!("the application's code was refused"))
    }
}
