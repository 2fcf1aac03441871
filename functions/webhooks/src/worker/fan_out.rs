//! From an event to one delivery for each rotation chain, and each endpoint, that should get it.

use std::collections::BTreeMap;

use futures_util::{StreamExt, TryStreamExt, stream, try_join};
use keyward_core::credentials::key::Key;
use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::tenants::tier::TierName;
use keyward_core::webhooks::endpoint::Endpoint;
use keyward_core::webhooks::{Delivery, Event, EventId};
use keyward_manage::credentials::keys;
use keyward_manage::tenants;
use keyward_store::Transaction;
use keyward_store::webhooks::{Task, Wake};

use super::{AT_ONCE, Worker};

impl Worker {
    pub async fn fan_out(&self, tenant: &TenantId, id: &EventId) -> Result<()> {
        let store = &self.services.store;
        if let Some(event) = store.event(tenant, id, self.services.clock.now()).await? {
            let (to_keys, to_endpoints) =
                try_join!(self.to_keys(&event), self.to_endpoints(&event))?;
            let writes: Vec<_> = to_keys.into_iter().chain(to_endpoints).collect();
            // A write that loses found its delivery made by an earlier run.
            stream::iter(writes)
                .map(Ok)
                .try_for_each_concurrent(AT_ONCE, async |write| store.commit(write).await.map(drop))
                .await?;
            self.push(&event).await;
        }
        store.finish_task(&Task::FanOut { tenant: tenant.clone(), event: id.clone() }).await
    }

    async fn to_endpoints(&self, event: &Event) -> Result<Vec<Transaction>> {
        let (work, operator) = (self.work(), TenantId::admin());
        let mut owners = vec![&event.tenant_id];
        owners.extend(event.audience.includes_operator().then_some(&operator));
        let mut endpoints = work.store().endpoints_of(&owners).await?;
        endpoints.retain(|it| {
            event.audience.is_a_test()
                || (it.created_at <= event.created_at && it.takes(&event.kind))
        });
        if endpoints.is_empty() {
            return Ok(Vec::new());
        }
        let tenant = tenants::find(&work, &event.tenant_id).await?;
        let usual = TierName::basic().into();
        endpoints.retain(|it| event.audience.includes_endpoint(it, &tenant));
        endpoints
            .retain(|it| !tenant.is_erased() || (it.is_operators() && event.outlives_its_tenant()));
        let write = |endpoint: &Endpoint| {
            let tier = if endpoint.is_operators() { &usual } else { &tenant.tier };
            let mut write = Transaction::default();
            write.save_delivery(
                &mut Delivery::to_endpoint(event, endpoint, tier, work.now),
                Wake::Stream,
            )?;
            Ok(write)
        };
        endpoints.iter().map(write).collect()
    }

    async fn to_keys(&self, event: &Event) -> Result<Vec<Transaction>> {
        let (store, now) = (&self.services.store, self.services.clock.now());
        let hooks = store.subscriptions(&event.tenant_id).await?;
        let hooks: BTreeMap<_, _> = hooks.iter().map(|hook| (hook.key_id.clone(), hook)).collect();
        let ids: Vec<_> = hooks.keys().cloned().collect();
        let mut keys = keys::all_in_force(&self.work(), store.keys_by_id(&ids).await?).await?;
        keys.sort_by_key(|key| key.generation);

        let mut writes = Vec::new();
        let mut newest = BTreeMap::<_, &Key>::new();
        for key in &keys {
            if key.is_live(now) {
                newest.insert(&key.lineage, key);
            } else if let Some(hook) = hooks.get(&key.id) {
                let mut write = Transaction::default();
                write.unsubscribe(hook);
                writes.push(write);
            }
        }
        for key in newest
            .into_values()
            .filter(|key| key.policy.webhook_url.is_some() && event.audience.includes(key))
        {
            let mut write = Transaction::default();
            write.save_delivery(&mut Delivery::to_key(event, key, now), Wake::Stream)?;
            writes.push(write);
        }
        Ok(writes)
    }
}
