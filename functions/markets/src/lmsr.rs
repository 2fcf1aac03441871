//! Prices, from a logarithmic market scoring rule: `C(q) = b · ln Σ exp(qᵢ / b)`.
//!
//! Only `C` is ever rounded, and a trade's cash is a difference of two values of it. So trades that
//! bring a market back to where it was cancel exactly, and rounding can never be farmed. The
//! logarithm and exponentials come from `libm`, which gives the same bits on every machine.

use crate::amount::Amount;

pub struct Lmsr<'a> {
    /// `b`: the larger, the less a trade moves the price.
    pub liquidity: Amount,
    /// `q`: the shares outstanding of each outcome.
    pub shares: &'a [Amount],
}

impl Lmsr<'_> {
    /// The price of each outcome's next sliver. They add up to 1, less rounding.
    pub fn prices(&self) -> Vec<Amount> {
        let (_, weights) = self.weights(self.shares);
        let total: f64 = weights.iter().sum();
        weights
            .iter()
            .map(|weight| Amount((weight / total * Amount::whole(1).0 as f64) as i128))
            .collect()
    }

    /// The most shares that `cash` pays for.
    pub fn shares_for(&self, outcome: usize, cash: Amount) -> Amount {
        let budget = self.cost(outcome, Amount::ZERO) + cash;
        // `C` is never below any one outcome's shares, so more than `budget` of them cannot be had.
        let (mut affordable, mut too_many) = (0_i128, budget.0 + 1);
        while too_many - affordable > 1 {
            let middle = affordable.midpoint(too_many);
            if self.cost(outcome, Amount(middle)) <= budget {
                affordable = middle
            } else {
                too_many = middle
            }
        }
        Amount(affordable)
    }

    /// What selling `shares` brings in.
    pub fn cash_for(&self, outcome: usize, shares: Amount) -> Amount {
        self.cost(outcome, Amount::ZERO) - self.cost(outcome, Amount::ZERO - shares)
    }

    /// `C`, after `change` to one outcome's shares.
    fn cost(&self, outcome: usize, change: Amount) -> Amount {
        let changed =
            |(at, held): (usize, &Amount)| if at == outcome { *held + change } else { *held };
        let (most, weights) =
            self.weights(&self.shares.iter().enumerate().map(changed).collect::<Vec<_>>());
        most + Amount((self.liquidity.0 as f64 * libm::log(weights.iter().sum())).round() as i128)
    }

    /// Each `exp(qᵢ / b)`, scaled by the largest so that none overflows.
    fn weights(&self, shares: &[Amount]) -> (Amount, Vec<f64>) {
        let most = shares.iter().copied().max().unwrap_or_default();
        (
            most,
            shares
                .iter()
                .map(|held| libm::exp((*held - most).0 as f64 / self.liquidity.0 as f64))
                .collect(),
        )
    }
}
