//! The demo's requests.

use anyhow::Result;
use keyward_auth::{Attempt, Demand, Presented, Verdict};

use super::{Customer, Demo};

const BATCH: usize = 40;
const TAGS: [&str; 3] = ["checkout", "dispatch", "address-form"];

pub struct Route {
    name: &'static str,
    scope: &'static str,
    feature: Option<&'static str>,
    pub cost: u32,
}

pub const GEOCODE: Route =
    Route { name: "GET /geocode", scope: "geo:read", feature: None, cost: 1 };
const REVERSE: Route = Route { name: "GET /reverse", cost: 2, ..GEOCODE };
pub const DIRECTIONS: Route =
    Route { name: "POST /directions", scope: "routes:read", feature: None, cost: 5 };
pub const BULK: Route =
    Route { name: "POST /geocode/batch", feature: Some("batch"), cost: 50, ..GEOCODE };

impl Route {
    pub fn request(&self, key: &str, from: &str) -> (Attempt, Demand) {
        let mut attempt = Attempt::new(from.parse().ok(), Presented::key(key));
        attempt.origin.route = Some(self.name.to_owned());
        let demand = Demand::default().scopes([self.scope]).cost(self.cost);
        (attempt, self.feature.into_iter().fold(demand, Demand::feature))
    }
}

impl Demo {
    /// Each customer's requests for this part of a day.
    pub(super) async fn make_requests(&self, part: f64) -> Result<()> {
        let now = self.operator.work().now;
        // 1970 began on a Thursday.
        let is_weekend = matches!(now.seconds() / 86_400 % 7, 2 | 3);
        for (number, customer) in self.customers.iter().enumerate() {
            let busy = if is_weekend { 0.6 } else { 1.16 } * (0.8 + 0.4 * self.dice.fraction());
            let (mut left, mut requests) = (customer.daily_credits * part * busy, Vec::new());
            while left > self.dice.fraction() {
                let route = self.route_for(customer, left);
                let from = format!("198.51.100.{}", 20 + 3 * number + self.roll(3) / 2);
                let (mut attempt, demand) = route.request(&customer.key.key, &from);
                attempt.tag = TAGS.get(self.roll(TAGS.len() + 1)).map(|&tag| tag.to_owned());
                requests.push((attempt, demand));
                left -= f64::from(route.cost);
            }
            for batch in requests.chunks(BATCH) {
                self.send(batch).await?;
            }
        }
        Ok(())
    }

    /// A refusal is part of the story, and a fault of ours is not.
    pub(super) async fn send(&self, requests: &[(Attempt, Demand)]) -> Result<()> {
        let asked: Vec<_> = requests.iter().map(|(attempt, demand)| (attempt, demand)).collect();
        let mut outcomes = self.gate.admit_each(&asked).await.into_iter();
        Ok(outcomes.try_for_each(|outcome| Verdict::of(outcome).map(drop))?)
    }

    fn route_for(&self, customer: &Customer, credits_left: f64) -> &'static Route {
        let route = match self.roll(100) {
            0..6 if !customer.plan.features.is_empty() => &BULK,
            0..30 if customer.plan.scopes.contains(DIRECTIONS.scope) => &DIRECTIONS,
            0..50 => &REVERSE,
            _ => &GEOCODE,
        };
        if f64::from(route.cost) <= credits_left { route } else { &GEOCODE }
    }

    fn roll(&self, sides: usize) -> usize {
        (self.dice.fraction() * sides as f64) as usize
    }
}
