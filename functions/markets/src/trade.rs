//! Trades. A fill writes the market, the cash, the position, the trade and its webhook in one
//! transaction, each on condition that it is as it was read. One that loses a race is simply run again.

use keyward_api::prelude::*;
use keyward_core::id::TenantId;
use keyward_core::id_type;
use keyward_core::time::{MINUTE, Timestamp};
use keyward_core::webhooks::Audience;
use keyward_manage::Work;
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record, Revised};
use keyward_store::db::range::Range;
use subtle::ConstantTimeEq;

use crate::account::{Account, Position};
use crate::market::{Fill, Market, Order, Side};

id_type!(TradeId, "trd_");

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Trade {
    id: TradeId,
    tenant_id: TenantId,
    pub subaccount: u32,
    order: Order,
    fill: Option<Fill>,
    /// A keyed digest of the confirmation token, while one is awaited.
    token: Option<String>,
    pub steps: Vec<Step>,
    created_at: Timestamp,
    revision: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Step {
    #[schema(example = "filled")]
    name: String,
    at: Timestamp,
    request_id: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TradeStatus {
    PendingConfirmation,
    Filled,
    Expired,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Trade)]
pub struct TradeView {
    /// Also the id of its trace.
    id: TradeId,
    subaccount: u32,
    status: TradeStatus,
    #[serde(flatten)]
    order: Order,
    fill: Option<Fill>,
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Confirmation {
    /// `null` in an idempotent replay.
    #[schema(value_type = Option<String>, required)]
    token: String,
    expires_at: Timestamp,
}

impl Trade {
    pub fn new(work: &Work, tenant: &TenantId, subaccount: u32, order: Order) -> Self {
        let (id, tenant_id) = (TradeId::at(work.now, &work.services.random), tenant.clone());
        let trade = Self {
            id,
            tenant_id,
            subaccount,
            order,
            fill: None,
            token: None,
            steps: Vec::new(),
            created_at: work.now,
            revision: 0,
        };
        trade.through(work, "received")
    }

    /// One that the caller may see. Any other is a 404.
    pub async fn find(call: &Call<Caller>) -> Result<Self> {
        let key = Self::all(call.caller.tenant_id())
            .item(ItemKind::Trade, call.path_id::<TradeId>("id", "trade")?);
        let trade: Option<Self> = call.work.store().get(key, call.work.now).await?;
        trade
            .filter(|trade| call.caller.reaches(trade.subaccount))
            .ok_or_else(|| Error::not_found("trade"))
    }

    pub fn all(tenant: &TenantId) -> Range {
        Range::of_tenant(Table::Reference, tenant, "TRADE#")
    }

    pub async fn fill(self, work: &mut Work) -> Result<TradeView> {
        let (market, fill, mut account, mut position) = self.price(work).await?;
        market.absorb(work, &self.order, fill)?;
        let mut trade = Self { fill: Some(fill), token: None, ..self }
            .through(work, "priced")
            .through(work, "filled");
        work.transaction.save(&mut account)?;
        work.transaction.save(&mut position)?;
        work.transaction.save(&mut trade)?;
        let view = trade.view(work.now);
        work.publish(
            &trade.tenant_id,
            "trade.filled",
            &view,
            Audience::holding("trades:read").within(trade.subaccount),
        )?;
        Ok(view)
    }

    /// Sets the trade aside until it is confirmed. Nothing is reserved, and it fills at the price of that moment.
    pub async fn hold(mut self, work: &mut Work) -> Result<(TradeView, Confirmation)> {
        self.price(work).await?;
        let token = work.services.random.base62(32);
        self.token = Some(digest(work, &token).await?);
        let mut trade = self.through(work, "confirmation_required");
        work.transaction.save(&mut trade)?;
        Ok((trade.view(work.now), Confirmation { token, expires_at: trade.confirm_by() }))
    }

    pub async fn confirm(self, work: &mut Work, token: &str) -> Result<TradeView> {
        match self.status(work.now) {
            TradeStatus::Filled => return Err(Error::conflict("This trade is filled already.")),
            TradeStatus::Expired => {
                return Err(Error::conflict(
                    "The 60 seconds to confirm this trade are over. Place it again.",
                ));
            }
            TradeStatus::PendingConfirmation => {}
        }
        if !bool::from(
            digest(work, token)
                .await?
                .as_bytes()
                .ct_eq(self.token.as_deref().unwrap_or_default().as_bytes()),
        ) {
            return Err(Error::invalid("token", "is not this trade's confirmation token"));
        }
        self.through(work, "confirmed").fill(work).await
    }

    pub fn view(&self, now: Timestamp) -> TradeView {
        let Self { subaccount, fill, created_at, .. } = *self;
        TradeView {
            id: self.id.clone(),
            subaccount,
            status: self.status(now),
            order: self.order.clone(),
            fill,
            created_at,
        }
    }

    /// The fill, with the cash and the position as it would leave them.
    async fn price(&self, work: &Work) -> Result<(Market, Fill, Account, Position)> {
        let market = Market::find(work, &self.order.market_id).await?;
        let fill = market.quote(&self.order)?;
        let mut account = Account::of(work, &self.tenant_id, self.subaccount).await?;
        let mut position =
            Position::of(work, &self.tenant_id, self.subaccount, &self.order).await?;
        (account.cash, position.shares) = match self.order.side {
            Side::Buy => (account.cash.spend(fill.cash, "cash")?, position.shares + fill.shares),
            Side::Sell => (account.cash + fill.cash, position.shares.spend(fill.shares, "shares")?),
        };
        Ok((market, fill, account, position))
    }

    fn through(mut self, work: &Work, step: &str) -> Self {
        self.steps.push(Step {
            name: step.to_owned(),
            at: work.now,
            request_id: work.origin.request_id.clone(),
        });
        self
    }

    fn status(&self, now: Timestamp) -> TradeStatus {
        match self.fill {
            Some(_) => TradeStatus::Filled,
            None if now < self.confirm_by() => TradeStatus::PendingConfirmation,
            None => TradeStatus::Expired,
        }
    }

    fn confirm_by(&self) -> Timestamp {
        self.created_at + MINUTE
    }
}

async fn digest(work: &Work, token: &str) -> Result<String> {
    Ok(hex::encode(work.keyring().await?.ring.tag("trade confirmation", token.as_bytes())))
}

impl Record for Trade {
    fn item_key(&self) -> ItemKey {
        Self::all(&self.tenant_id).item(ItemKind::Trade, &self.id)
    }
}

impl Revised for Trade {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}
