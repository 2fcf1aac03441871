//! What goes wrong in the demo, for its staff to find.

use anyhow::Result;
use keyward_core::credentials::lockout::FAILURES;
use keyward_core::webhooks::Audience;
use keyward_manage::credentials::keys;
use keyward_manage::credentials::revocation::{self, Extent};
use keyward_manage::metering::limits;
use keyward_manage::tenants;
use keyward_manage::webhooks::endpoints;
use serde_json::json;

use super::traffic::{DIRECTIONS, GEOCODE};
use super::{Demo, form};
use crate::local::inbox;

impl Demo {
    /// Gives the prefix of a key that is refused.
    pub(super) async fn make_trouble(&self, url: &str) -> Result<String> {
        let (operator, alder, bluefern) =
            (&self.operator, self.tenant("Alder")?, self.tenant("Bluefern")?);
        let office = json!({ "name": "Office server", "tenantId": bluefern, "ipAllowlist": ["198.51.100.0/24"] });
        let office = self.key(office).await?;
        let old = self.key(json!({ "name": "Old mobile app", "tenantId": alder })).await?;
        revocation::revoke_by_id(&operator.work(), &old.details.id, &Extent::default()).await?;
        let leaked =
            self.key(json!({ "name": "Staging", "tenantId": self.tenant("Dunmore")? })).await?;
        let suspend: keys::KeyPatch = form(json!({ "disabled": true }))?;
        let suspension = operator.run(async |work| {
            let key = keys::find(work, &leaked.details.id).await?;
            keys::update(work, key, suspend.clone()).await
        });
        suspension.await?;
        for _ in 0..FAILURES {
            self.send(&[GEOCODE.request("a-guess-at-a-key", "192.0.2.66")]).await?;
        }
        self.send(&[&office, &old, &leaked].map(|key| GEOCODE.request(&key.key, "203.0.113.45")))
            .await?;
        self.send(&[DIRECTIONS.request(&self.customer("Eastgate")?.key.key, "198.51.100.32")])
            .await?;
        self.use_up("Cobalt").await?;

        for (tenant, path) in
            [(alder, inbox::PATH), (bluefern, inbox::PATH), (bluefern, "/old-hooks")]
        {
            let new: endpoints::NewEndpoint =
                form(json!({ "url": format!("{url}{path}"), "tenantId": tenant }))?;
            operator.run(async |work| endpoints::create(work, new.clone()).await).await?;
        }
        for (job, to) in (1..).zip([alder, alder, bluefern, bluefern]) {
            let (data, all) = (json!({ "jobId": job }), Audience::filtered(None, None, None));
            operator
                .run(async |work| work.publish(to, "batch.completed", &data, all.clone()))
                .await?;
        }
        Ok(office.details.prefix)
    }

    /// Spends what is left of a customer's first limit, and tries for one more.
    async fn use_up(&self, name: &str) -> Result<()> {
        let work = self.operator.work();
        let tenant = tenants::find(&work, self.tenant(name)?).await?;
        let limits = limits::of(&work, &tenant, Default::default()).await?.limits;
        for _ in 0..=limits.first().map_or(0, |monthly| monthly.remaining) {
            self.send(&[GEOCODE.request(&self.customer(name)?.key.key, "198.51.100.26")]).await?;
        }
        Ok(())
    }
}
