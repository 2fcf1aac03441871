//! Tenants: `TENANT#<id>`. Each comes on the tier that it has at the time given, which is looked up unless it cannot be read.

pub mod external_ids;
pub mod packs;
pub mod past_terms;
pub mod preferences;
pub mod schedules;
pub mod tiers;

use std::collections::BTreeSet;

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;

use crate::db::attributes::PARTITION_KEY;
use crate::db::index::{BY_KIND, BY_TERM};
use crate::db::item::{
    ANY_TIME, FORMAT, ItemKey, RESTRICTED_FORMAT, Record, THIRD_FORMAT, in_time_order,
};
use crate::db::range::{Page, PageRequest, Range};
use crate::db::write::{Condition, Write};
use crate::kinds::ItemKind;
use crate::search::{self, Term};
use crate::tenants::tiers::CustomTier;
use crate::{Store, Table, Transaction};

const KIND: &str = "TENANT";

pub fn item_key(id: &TenantId) -> ItemKey {
    ItemKey::root(ItemKind::Tenant, format!("{KIND}#{id}"))
}

impl Record for Tenant {
    fn item_key(&self) -> ItemKey {
        item_key(&self.id)
    }

    fn format(&self) -> i64 {
        if self.is_beyond_0_2() {
            THIRD_FORMAT
        } else if self.keys_follow_tier() || self.expires_at.is_some() {
            RESTRICTED_FORMAT
        } else {
            FORMAT
        }
    }

    fn index_keys(&self) -> Vec<(&'static str, String)> {
        let id = self.id.as_str();
        let listed = [BY_KIND.entry(KIND, id), (BY_KIND.sort, in_time_order(self.created_at, id))];
        listed.into_iter().chain(search::by_name(KIND, id, self.name.as_ref())).collect()
    }
}

impl Store {
    pub async fn tenant(&self, id: &TenantId, now: Timestamp) -> Result<Option<Tenant>> {
        let found = self.get(item_key(id), ANY_TIME).await?;
        Ok(self.with_tiers(Vec::from_iter(found), now).await?.pop())
    }

    /// The tenant to change and save. A move that is due has not been made, since that must be recorded.
    pub async fn tenant_as_stored(&self, id: &TenantId) -> Result<Option<Tenant>> {
        self.tenant(id, ANY_TIME).await
    }

    /// Those that are stored and can be read.
    pub async fn tenants_by_id(
        &self,
        ids: BTreeSet<&TenantId>,
        now: Timestamp,
    ) -> Result<Vec<Tenant>> {
        self.with_tiers(self.get_all(ids.into_iter().map(item_key).collect(), ANY_TIME).await?, now)
            .await
    }

    /// Newest first. It leaves out those that [`Store::tenants_named`] gives for `except`.
    pub async fn list_tenants(
        &self,
        request: &PageRequest,
        except: Option<&Term>,
        now: Timestamp,
    ) -> Result<Page<Tenant>> {
        let range = Range::of_index(Table::Keys, &BY_KIND, KIND.to_owned());
        let is_named = |it: &Tenant| except.is_some_and(|term| term.starts(it.name.as_ref()));
        self.tenants_in(range, request, now, |it, is_indexed| !(is_indexed && is_named(it))).await
    }

    /// Those whose name starts with `term`, by name.
    pub async fn tenants_named(
        &self,
        term: &Term,
        request: &PageRequest,
        now: Timestamp,
    ) -> Result<Page<Tenant>> {
        self.tenants_in(term.range(KIND), request, now, |it, _| term.starts(it.name.as_ref())).await
    }

    /// `keep` is also told whether the tenant is in the search index.
    async fn tenants_in(
        &self,
        range: Range,
        request: &PageRequest,
        now: Timestamp,
        keep: impl Fn(&Tenant, bool) -> bool,
    ) -> Result<Page<Tenant>> {
        let page =
            self.hits(range, request).await?.map(|hit| ItemKey::root(ItemKind::Tenant, hit.pk));
        let mut items = self.read(page.items.clone()).await?;
        let kept = page.items.iter().filter_map(|key| {
            let is_indexed = items.raw(key)?.contains_key(BY_TERM.sort);
            items.take_or_skip(key, ANY_TIME).filter(|tenant| keep(tenant, is_indexed))
        });
        let kept = kept.collect();
        Ok(Page { items: self.with_tiers(kept, now).await?, next: page.next })
    }

    async fn with_tiers(&self, mut tenants: Vec<Tenant>, now: Timestamp) -> Result<Vec<Tenant>> {
        tenants.iter_mut().for_each(|tenant| tenant.move_if_due(now));
        let mut custom: Vec<_> = tenants.iter_mut().filter(|it| it.has_custom_tier()).collect();
        let tiers = self.tiers_by_id(custom.iter().map(|tenant| tenant.tier.name())).await?;
        for tier in tiers.into_iter().map(CustomTier::into_ref) {
            custom.iter_mut().filter(|it| it.tier == tier).for_each(|it| it.tier = tier.clone());
        }
        Ok(tenants)
    }
}

impl Transaction {
    pub fn insert_tenant(&mut self, tenant: &Tenant) -> Result<()> {
        self.push(Write::put(tenant)?.when(Condition::Lacks(PARTITION_KEY)));
        Ok(())
    }

    /// Saves an edited tenant, if nobody else has written it since it was read.
    pub fn replace_tenant(&mut self, tenant: &mut Tenant) -> Result<()> {
        let unchanged = Condition::Revision(tenant.revision);
        tenant.revision += 1;
        self.revise(Write::put(tenant)?.when(unchanged));
        Ok(())
    }
}
