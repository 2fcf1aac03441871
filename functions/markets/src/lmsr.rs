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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// With b = 100, 10 in cash buys 100 · ln(2 · e^0.1 − 1) = 19.0902828… shares of an even market.
    #[test]
    fn a_buy_matches_the_closed_form() {
        let rule = Lmsr { liquidity: Amount::whole(100), shares: &[Amount::ZERO; 2] };
        assert_eq!(rule.prices(), [Amount(500_000); 2]);
        assert!((rule.shares_for(0, Amount::whole(10)).0 - 19_090_283).abs() <= 2);
    }

    fn any_size() -> impl Strategy<Value = i128> {
        (1..1_000_i128, 0..13_u32).prop_map(|(digits, power)| digits * 10_i128.pow(power))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn buying_and_selling_back_in_any_pieces_never_profits(
            liquidity in any_size(),
            start in prop::collection::vec(any_size(), 3),
            buys in prop::collection::vec((0..3_usize, any_size()), 1..6),
            pieces in 1..5_i128,
        ) {
            let liquidity = Amount(liquidity.clamp(1_000_000, 10_000_000_000_000));
            let mut shares: Vec<_> = start.iter().copied().map(Amount).collect();
            let mut profit = 0;
            for (outcome, cash) in buys {
                let bought = Lmsr { liquidity, shares: &shares }.shares_for(outcome, Amount(cash));
                (shares[outcome], profit) = (shares[outcome] + bought, profit - cash);
            }
            for left in (1..=pieces).rev() {
                for outcome in 0..3 {
                    let sold = Amount((shares[outcome].0 - start[outcome]) / left);
                    profit += Lmsr { liquidity, shares: &shares }.cash_for(outcome, sold).0;
                    shares[outcome] = shares[outcome] - sold;
                }
            }
            prop_assert!(profit <= 0, "a profit of {profit} millionths");
        }

        #[test]
        fn an_amount_is_read_exactly_or_refused(text in "[0-9]{0,26}[.]?[0-9]{0,8}|[-+e. 0-9]{0,6}") {
            if let Ok(amount) = text.parse::<Amount>() {
                prop_assert_eq!(amount.to_string().parse(), Ok(amount));
                prop_assert!((amount.0 as f64 / 1e6 - text.parse::<f64>().unwrap()).abs() <= amount.0 as f64 * 1e-20);
            }
        }
    }
}
