//! Markets, and what an order on one would fill at.

use keyward_api::prelude::*;
use keyward_core::id_type;
use keyward_core::name::{self, Name};
use keyward_core::time::Timestamp;
use keyward_manage::Work;
use keyward_store::ItemKind;
use keyward_store::db::item::{ItemKey, Record, Revised};
use keyward_store::db::range::Range;

use crate::amount::Amount;
use crate::lmsr::Lmsr;

const MAX_OUTCOMES: usize = 16;
/// Keeps the scoring rule's logarithm exact to a millionth.
const MAX_LIQUIDITY: Amount = Amount::whole(10_000_000);

id_type!(MarketId, "mkt_");

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Market {
    pub id: MarketId,
    #[serde(deserialize_with = "name::stored")]
    title: Name,
    #[serde(deserialize_with = "name::stored")]
    outcomes: Vec<Name>,
    liquidity: Amount,
    shares: Vec<Amount>,
    created_at: Timestamp,
    revision: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    Buy,
    Sell,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Order {
    pub market_id: MarketId,
    pub outcome_index: usize,
    pub side: Side,
    /// Cash on a buy, shares on a sell.
    pub amount: Amount,
}

/// What changes hands.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Fill {
    pub cash: Amount,
    pub shares: Amount,
    pub average_price: Amount,
}

/// A trade as everyone may see it: with nothing that leads to who made it.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Prediction {
    market_id: MarketId,
    /// Its place among the market's trades, from 1.
    sequence: u64,
    outcome_index: usize,
    side: Side,
    #[serde(flatten)]
    fill: Fill,
    at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Market)]
pub struct MarketView {
    id: MarketId,
    title: Name,
    outcomes: Vec<Name>,
    /// One for each outcome.
    prices: Vec<Amount>,
    liquidity: Amount,
    created_at: Timestamp,
}

impl Market {
    pub fn open(
        work: &mut Work,
        title: Name,
        outcomes: Vec<Name>,
        liquidity: Amount,
    ) -> Result<Self> {
        if !(2..=MAX_OUTCOMES).contains(&outcomes.len()) {
            return Err(Error::invalid(
                "outcomes",
                format!("a market has 2 to {MAX_OUTCOMES} outcomes"),
            ));
        }
        if !(Amount::whole(1)..=MAX_LIQUIDITY).contains(&liquidity) {
            return Err(Error::invalid("liquidity", format!("must be 1 to {MAX_LIQUIDITY}")));
        }
        let (id, shares) =
            (MarketId::at(work.now, &work.services.random), vec![Amount::ZERO; outcomes.len()]);
        let mut market =
            Self { id, title, outcomes, liquidity, shares, created_at: work.now, revision: 0 };
        work.transaction.save(&mut market)?;
        Ok(market)
    }

    pub async fn find(work: &Work, id: &MarketId) -> Result<Self> {
        work.store()
            .get(Self::all().item(ItemKind::Market, id), work.now)
            .await?
            .ok_or_else(|| Error::not_found("market"))
    }

    pub fn all() -> Range {
        Range::of_table(Table::Reference, "MARKETS".to_owned(), "MARKET#")
    }

    pub fn quote(&self, order: &Order) -> Result<Fill> {
        let (outcome, amount) = (order.outcome_index, order.amount.requested("amount")?);
        if outcome >= self.outcomes.len() {
            return Err(Error::invalid(
                "outcomeIndex",
                format!("must be 0 to {}", self.outcomes.len() - 1),
            ));
        }
        let (cash, shares) = match order.side {
            Side::Buy => (amount, self.rule().shares_for(outcome, amount)),
            Side::Sell => (self.rule().cash_for(outcome, amount), amount),
        };
        Ok(Fill { cash, shares, average_price: cash.per(shares) })
    }

    /// Moves the market by a fill that it quoted, and stages it with the public record of the trade.
    pub fn absorb(mut self, work: &mut Work, order: &Order, fill: Fill) -> Result<()> {
        if fill.cash.min(fill.shares) <= Amount::ZERO {
            return Err(Error::invalid(
                "amount",
                "is too small to be worth a millionth at this price",
            ));
        }
        let Order { outcome_index, side, .. } = *order;
        let held = &mut self.shares[outcome_index];
        *held = if side == Side::Buy { *held + fill.shares } else { *held - fill.shares };
        work.transaction.put(&Prediction {
            market_id: self.id.clone(),
            sequence: self.revision,
            outcome_index,
            side,
            fill,
            at: work.now,
        })?;
        work.transaction.save(&mut self)
    }

    fn rule(&self) -> Lmsr<'_> {
        Lmsr { liquidity: self.liquidity, shares: &self.shares }
    }
}

impl Prediction {
    pub fn on(market: &MarketId) -> Range {
        Range::of_table(Table::Reference, format!("MARKET#{market}"), "PREDICTION#")
    }
}

impl From<Market> for MarketView {
    fn from(market: Market) -> Self {
        let prices = market.rule().prices();
        let Market { id, title, outcomes, liquidity, created_at, .. } = market;
        Self { id, title, outcomes, prices, liquidity, created_at }
    }
}

impl Record for Market {
    fn item_key(&self) -> ItemKey {
        Self::all().item(ItemKind::Market, &self.id)
    }
}

impl Revised for Market {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Record for Prediction {
    fn item_key(&self) -> ItemKey {
        Self::on(&self.market_id).item(ItemKind::Prediction, format!("{:020}", self.sequence))
    }
}
