//! Endpoints: `ENDPOINTS#<shard>`, `<id>`. They share a few partitions, so that all can be read consistently without a scan.
//! A tenant's are listed in `TENANT#<id>`, `ENDPOINTS`.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::webhooks::endpoint::{Endpoint, EndpointId};
use serde::{Deserialize, Serialize};

use super::of_tenant;
use crate::db::item::{ANY_TIME, ItemKey, Record, Revised, decode};
use crate::db::range::{Page, PageRequest, Range};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::{Store, Table, Transaction};

/// Changing it would hide what is stored.
const SHARDS: usize = 8;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Roster {
    tenant_id: TenantId,
    pub ids: Vec<EndpointId>,
    revision: u64,
}

impl Record for Endpoint {
    fn item_key(&self) -> ItemKey {
        endpoint_key(&self.id)
    }
}

impl Revised for Endpoint {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Record for Roster {
    fn item_key(&self) -> ItemKey {
        roster_key(&self.tenant_id)
    }
}

impl Revised for Roster {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Store {
    /// Of any tenant.
    pub async fn any_endpoint(&self, id: &EndpointId) -> Result<Option<Endpoint>> {
        self.get(endpoint_key(id), ANY_TIME).await
    }

    /// Those that are stored and can be read, of any tenants.
    pub async fn endpoints_by_id(&self, ids: &[EndpointId]) -> Result<Vec<Endpoint>> {
        self.get_all(ids.iter().map(endpoint_key).collect(), ANY_TIME).await
    }

    pub async fn roster(&self, tenant: &TenantId) -> Result<Roster> {
        let empty = || Roster { tenant_id: tenant.clone(), ids: Vec::new(), revision: 0 };
        Ok(self.get(roster_key(tenant), ANY_TIME).await?.unwrap_or_else(empty))
    }

    /// Those that can be read.
    pub async fn endpoints_of(&self, tenants: &[&TenantId]) -> Result<Vec<Endpoint>> {
        let rosters = tenants.iter().copied().map(roster_key).collect();
        let rosters: Vec<Roster> = self.get_all(rosters, ANY_TIME).await?;
        self.endpoints_by_id(&rosters.into_iter().flat_map(|it| it.ids).collect::<Vec<_>>()).await
    }

    /// Everybody's, newest first.
    pub async fn list_endpoints(
        &self,
        request: &PageRequest,
        keep: impl Fn(&Endpoint) -> bool,
    ) -> Result<Page<Endpoint>> {
        self.page(all(), request, ANY_TIME, keep).await
    }

    /// Visits every endpoint that was written before the call. One that cannot be read is an error.
    pub async fn scan_endpoints(&self, mut visit: impl FnMut(Endpoint)) -> Result<()> {
        let mut walk = self.walk(all()).holding(800);
        while let Some(item) = walk.next_item().await? {
            decode(item, ANY_TIME)?.into_iter().for_each(&mut visit);
        }
        Ok(())
    }
}

impl Transaction {
    pub fn delete_endpoint(&mut self, endpoint: &Endpoint) {
        self.push(Write::delete(endpoint.item_key()).when(Condition::Revision(endpoint.revision)));
    }
}

pub fn endpoint_key(id: &EndpointId) -> ItemKey {
    let shard = id.as_str().bytes().map(usize::from).sum::<usize>() % SHARDS;
    ItemKey::new(ItemKind::Endpoint, partition(shard), id.to_string())
}

fn roster_key(tenant: &TenantId) -> ItemKey {
    ItemKey::new(ItemKind::Roster, of_tenant(tenant), "ENDPOINTS".to_owned())
}

pub(crate) fn all() -> Range {
    Range::across(Table::Webhooks, (0..SHARDS).map(partition).collect(), "")
}

fn partition(shard: usize) -> String {
    format!("ENDPOINTS#{shard}")
}
