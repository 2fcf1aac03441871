//! What a subaccount holds: its cash, and its shares in each outcome.

use keyward_api::prelude::*;
use keyward_core::id::TenantId;
use keyward_manage::Work;
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record, Revised};
use keyward_store::db::range::Range;

use crate::amount::Amount;
use crate::market::{MarketId, Order};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Account {
    tenant_id: TenantId,
    subaccount: u32,
    pub cash: Amount,
    revision: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Position {
    tenant_id: TenantId,
    pub subaccount: u32,
    pub market_id: MarketId,
    pub outcome_index: usize,
    pub shares: Amount,
    revision: u64,
}

/// Play money.
#[derive(Serialize, ToSchema)]
pub struct Portfolio {
    subaccount: u32,
    cash: Amount,
}

pub async fn deposit(
    work: &mut Work,
    tenant: &TenantId,
    subaccount: u32,
    amount: Amount,
) -> Result<Account> {
    let mut account = Account::of(work, tenant, subaccount).await?;
    account.cash = account.cash + amount;
    work.transaction.save(&mut account)?;
    Ok(account)
}

pub async fn withdraw(
    work: &mut Work,
    tenant: &TenantId,
    subaccount: u32,
    amount: Amount,
) -> Result<()> {
    let mut account = Account::of(work, tenant, subaccount).await?;
    account.cash = account.cash.spend(amount, "cash")?;
    work.transaction.save(&mut account)
}

impl Account {
    /// A subaccount that has never been used is empty.
    pub async fn of(work: &Work, tenant: &TenantId, subaccount: u32) -> Result<Self> {
        let empty = Self { tenant_id: tenant.clone(), subaccount, cash: Amount::ZERO, revision: 0 };
        Ok(work.store().get(empty.item_key(), work.now).await?.unwrap_or(empty))
    }
}

impl Position {
    pub async fn of(
        work: &Work,
        tenant: &TenantId,
        subaccount: u32,
        order: &Order,
    ) -> Result<Self> {
        let (market_id, outcome_index) = (order.market_id.clone(), order.outcome_index);
        let empty = Self {
            tenant_id: tenant.clone(),
            subaccount,
            market_id,
            outcome_index,
            shares: Amount::ZERO,
            revision: 0,
        };
        Ok(work.store().get(empty.item_key(), work.now).await?.unwrap_or(empty))
    }

    pub fn all(tenant: &TenantId) -> Range {
        Range::of_tenant(Table::Reference, tenant, "POSITION#")
    }
}

impl From<Account> for Portfolio {
    fn from(account: Account) -> Self {
        Self { subaccount: account.subaccount, cash: account.cash }
    }
}

impl Record for Account {
    fn item_key(&self) -> ItemKey {
        Range::of_tenant(Table::Reference, &self.tenant_id, "ACCOUNT#")
            .item(ItemKind::Account, self.subaccount)
    }
}

impl Revised for Account {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Record for Position {
    fn item_key(&self) -> ItemKey {
        Self::all(&self.tenant_id).item(
            ItemKind::Position,
            format!("{}#{}#{}", self.market_id, self.outcome_index, self.subaccount),
        )
    }
}

impl Revised for Position {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}
