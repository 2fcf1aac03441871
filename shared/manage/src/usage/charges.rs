//! A tenant's records: listing them, and walking through them. [`summary`] adds them up.

pub mod summary;

use std::time::Duration;

use keyward_auth::Caller;
use keyward_core::address::Address;
use keyward_core::error::{Code, Error, InField, Result};
use keyward_core::id::{KeyId, TenantId};
use keyward_core::tenants::Tenant;
use keyward_core::usage::day::{Day, Days};
use keyward_core::usage::label::{ChargeId, cut_route, cut_tag};
use keyward_core::usage::record::{ChargeRecord, Standing};
use keyward_store::Permission;
use keyward_store::db::range::PageRequest;
use keyward_store::tenants::past_terms;
use keyward_store::usage::pages::{Book, Debits, Position};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::time::Instant;
use utoipa::{IntoParams, ToSchema};

use super::history;
use crate::Work;
use crate::credentials::keys;

/// What reading records does in the store.
pub const READ: &[Permission] = &[keyward_store::usage::history::READ, past_terms::READ];
/// One page of a listing opens at most this many stored pages that the one before it did not.
const PAGE_EFFORT: usize = 250;
/// A request opens no page after this long, unless it has got no further than the one before it.
const READING_TIME: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, Default, Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ChargeQuery {
    /// The first day, in UTC. With neither this nor `to`, the tenant's current billing period.
    #[param(value_type = Option<String>, format = Date)]
    pub from: Option<Day>,
    /// The last day, which is included. A range has at most 400 days.
    #[param(value_type = Option<String>, format = Date)]
    pub to: Option<Day>,
    /// Only the charges of this key.
    #[param(value_type = Option<String>)]
    pub key_id: Option<KeyId>,
    /// Only those with exactly this route.
    pub route: Option<String>,
    /// Only those with exactly this tag.
    pub tag: Option<String>,
    /// Only those from this IP address.
    pub ip: Option<String>,
    /// Only those with this id.
    #[param(value_type = Option<String>)]
    pub charge_id: Option<ChargeId>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ChargeList {
    #[serde(flatten)]
    pub range: Days,
    /// Newest first.
    pub charges: Vec<ChargeRecord>,
    /// Only `null` ends the listing. A page reads a bounded amount, so it may be empty.
    #[schema(required)]
    pub cursor: Option<String>,
}

/// A query whose filters are spelt as records spell them.
pub struct Filter(ChargeQuery);

/// Yields a tenant's records, newest first, each with its position.
pub struct Records(Debits);

impl Filter {
    pub async fn new(work: &Work, tenant: &TenantId, query: ChargeQuery) -> Result<Self> {
        let ip = query.ip.as_deref().map(str::parse::<Address>).transpose().in_field("ip")?;
        if let Some(key) = &query.key_id {
            check_key(work, tenant, key).await?;
        }
        Ok(Self(ChargeQuery {
            route: query.route.as_deref().and_then(cut_route),
            tag: query.tag.as_deref().and_then(cut_tag),
            ip: ip.map(|ip| ip.to_string()),
            ..query
        }))
    }

    pub fn keeps(&self, record: &ChargeRecord) -> bool {
        let ChargeQuery { route, tag, ip, charge_id, .. } = &self.0;
        let texts = [(route, &record.route), (tag, &record.tag), (ip, &record.ip)];
        self.keeps_key(&record.key_id)
            && charge_id.as_ref().is_none_or(|id| *id == record.charge_id)
            && texts.into_iter().all(|(wanted, text)| wanted.is_none() || wanted == text)
    }

    fn keeps_key(&self, key: &KeyId) -> bool {
        self.0.key_id.as_ref().is_none_or(|id| id == key)
    }
}

impl Records {
    /// Those of `days` that come before `position`, or all of them.
    pub fn new(work: &Work, tenant: &TenantId, days: Days, position: Option<Position>) -> Self {
        // A page may have been written under a longer retention than the void that belongs to it.
        let first = days.from.max(Self::oldest_day(work));
        let position = position.unwrap_or_else(|| Position::after(days.to.last_moment()));
        Self(work.store().debits(&Book::of(tenant, false), first.start(), position, work.now))
    }

    /// The records that one more stored page completes. There may be none.
    pub async fn next_page(&mut self) -> Result<Option<Vec<(Position, ChargeRecord)>>> {
        let placed = |debit: Standing| Some((Position::of(debit.id()), debit.record()?));
        Ok(self.0.next_page().await?.map(|debits| debits.into_iter().filter_map(placed).collect()))
    }

    /// Where to go on from. `None` at the end.
    pub fn position(&self) -> Option<&Position> {
        self.0.position()
    }

    /// The first day whose records are still kept.
    pub fn oldest_day(work: &Work) -> Day {
        Day::of(work.now - work.services.settings.charge_retention)
    }
}

/// The tenant whose records `caller` may read. Records name no subaccount, so a pinned key may read none.
pub fn tenant_of(caller: &Caller) -> Result<&Tenant> {
    let Some(pin) = caller.pinned_subaccount() else { return Ok(caller.tenant()) };
    let message = format!(
        "This credential is pinned to subaccount {pin}, and charges cover the whole tenant. Use one with no pin."
    );
    Err(Error::new(Code::ReachExceeded, message))
}

/// One page. Its `cursor` is still to be signed.
pub async fn list(
    work: &Work,
    tenant: &Tenant,
    query: ChargeQuery,
    request: &PageRequest,
) -> Result<ChargeList> {
    let end = Instant::now() + READING_TIME;
    // A cursor keeps its range, so that a listing does not change periods half-way.
    let (range, position) = match resumed(request.after.as_deref())? {
        Some((range, position)) => (range, Some(position)),
        None => (history::range(work, tenant, query.from, query.to).await?, None),
    };
    let filter = Filter::new(work, &tenant.id, query).await?;
    let mut records = Records::new(work, &tenant.id, range, position);
    let (start, mut effort) = (records.position().cloned(), 0);
    let mut found = Vec::<(Position, ChargeRecord)>::new();
    while let Some(more) = records.next_page().await? {
        found.extend(more.into_iter().filter(|(_, record)| filter.keeps(record)));
        effort += usize::from(records.position() != start.as_ref());
        if found.len() >= request.limit
            || effort == PAGE_EFFORT
            || (effort > 0 && Instant::now() >= end)
        {
            break;
        }
    }
    let mut next = records.position().cloned();
    if found.len() > request.limit {
        found.truncate(request.limit);
        next = found.last().map(|(position, _)| position.clone());
    }
    let charges = found.into_iter().map(|(_, record)| record).collect();
    Ok(ChargeList { range, charges, cursor: next.map(|next| json!([range, next]).to_string()) })
}

/// What a request's cursor holds, if it has one.
fn resumed<T: DeserializeOwned>(cursor: Option<&str>) -> Result<Option<T>> {
    cursor.map(serde_json::from_str).transpose().map_err(Error::internal)
}

/// Fails unless `key` is one of the tenant's, or was used by it. A key can be gone and its records still there.
async fn check_key(work: &Work, tenant: &TenantId, key: &KeyId) -> Result<()> {
    match keys::find_in(work, tenant, key).await {
        Err(error) if error.code == Code::NotFound => {}
        found => return found.map(drop),
    }
    let days = Days { from: Records::oldest_day(work), to: Day::of(work.now) };
    let used = work.store().history_of(tenant, Some(key), days, work.now).next().await?;
    let foreign =
        || Error::new(Code::NotFound, "keyId: this tenant has no such key. Check the id.");
    used.filter(|used| used.key.as_ref() == Some(key)).map(drop).ok_or_else(foreign)
}
