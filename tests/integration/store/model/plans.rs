//! One customer's keys against its shared limits, while it is moved and topped up, periods turn and functions die.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::join_all;
use keyward_core::random::Random;
use serde_json::{Value, json};

use super::{Outcomes, inject_faults, is_unsure, one_of};
use crate::harness::{Function, Key, START, Stack};

const ROUNDS: usize = 4;
const CLIENTS: usize = 6;
const EACH: usize = 50;
pub const OPERATIONS: usize = ROUNDS * CLIENTS * EACH;
/// Each limit's name, `per`, length in milliseconds, and `max` on the two tiers. Only `daily` counts credits.
const LIMITS: [(&str, &str, i64, [u64; 2]); 3] = [
    ("burst", "second", 1_000, [9, 14]),
    ("daily", "day", 86_400_000, [120, 200]),
    ("pack", "total", i64::MAX, [150, 200]),
];
const TIERS: [&str; 2] = ["small", "large"];

struct Run<'a> {
    stack: &'a Stack,
    outcomes: &'a Outcomes,
    keys: Vec<Key>,
    model: Mutex<Model>,
}

#[derive(Default)]
struct Model {
    /// By limit, and by the number of its period.
    counters: BTreeMap<(usize, i64), Counter>,
    /// `None` while a move is unanswered.
    tier: Option<usize>,
    moves: usize,
}

#[derive(Clone, Copy, Default)]
struct Counter {
    admitted: u64,
    /// Sent by requests that died, or were answered with a 503.
    unsure: u64,
    /// Sent, whether or not it was acknowledged.
    granted: u64,
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(seed: u64) -> BTreeMap<String, usize> {
    let (stack, outcomes) = (Stack::start().await, Outcomes::default());
    for (size, id) in TIERS.into_iter().enumerate() {
        let limits = LIMITS.map(|(name, per, _, max)| {
            json!({ "name": name, "per": per, "max": max[size], "unit": if name == "daily" { "credits" } else { "requests" } })
        });
        stack.tier(id, json!({ "limits": limits })).await;
    }
    let mut keys = vec![stack.key(json!({ "tier": TIERS[0] })).await];
    for own in [json!({}), json!({ "rateLimit": 15 }), json!({ "credits": { "remaining": 90 } })] {
        keys.push(stack.sibling(&keys[0], own).await);
    }
    let model = Mutex::new(Model { tier: Some(0), ..Model::default() });
    let run = Run { stack: &stack, outcomes: &outcomes, keys, model };
    let functions: Vec<_> = (0..4).map(|_| stack.impatient_function()).collect();
    for round in 0..ROUNDS {
        // A day turns while requests are in flight.
        let midnight = START.millis() + 43_200_000 + round as i64 * 2 * 86_400_000;
        stack.clock.advance(Duration::from_millis((midnight - 7_000 - stack.now()) as u64));
        let faults = inject_faults(&stack, &Random::seeded(seed + round as u64));
        let client = async |n: usize| {
            let dice = Random::seeded((seed + 1) * 1_000 + (round * CLIENTS + n) as u64);
            // Some seeds grant more than they use. The last round then goes on, with no grants, until a quota runs out.
            let goes_on = || round + 1 == ROUNDS && !outcomes.has("QUOTA_EXCEEDED");
            for step in (0..10 * EACH).take_while(|step| *step < EACH || goes_on()) {
                let function = &functions[(n + step) % functions.len()];
                match dice.fraction() {
                    // One client moves the tenant, so that moves have an order.
                    ..0.12 if n == 0 => run.move_tenant(function, &dice).await,
                    0.12..0.15 if step < EACH => run.grant(function, &dice).await,
                    0.15..0.2 => stack.advance(1),
                    _ => run.call(function, &dice).await,
                }
            }
        };
        join_all((0..CLIENTS).map(client)).await;
        faults.iter().for_each(|(_, injection)| injection.lift());
        run.compare_with_the_meter().await;
        stack.proxy.take_calls();
    }
    outcomes.assert_met([
        "VALID",
        "RATE_LIMIT_EXCEEDED",
        "QUOTA_EXCEEDED",
        "death",
        "move",
        "grant",
    ]);
    outcomes.0.into_inner().unwrap()
}

impl Run<'_> {
    async fn call(&self, function: &Function, dice: &Random) {
        let (key, cost) = (one_of(dice, &self.keys), one_of(dice, &[1, 1, 2, 5]));
        let amount = |limit: usize| if LIMITS[limit].0 == "daily" { cost } else { 1 };
        let (sent_at, before, tier, moves) = {
            let model = self.model.lock().unwrap();
            (self.stack.now(), model.counters.clone(), model.tier, model.moves)
        };
        let life = if dice.fraction() < 0.08 { dice.fraction() * 0.05 } else { 600.0 };
        let request = self.stack.verify_on(function, &key, json!({ "cost": cost }));
        let reply = tokio::time::timeout(Duration::from_secs_f64(life), request).await.ok();
        let model = &mut *self.model.lock().unwrap();
        let Some(verdict) = reply.as_ref().filter(|reply| !is_unsure(reply)).map(|it| it.ok())
        else {
            self.outcomes.add(if reply.is_none() { "death" } else { "DEPENDENCY_UNAVAILABLE" }, 1);
            for (limit, period) in self.periods_since(sent_at) {
                model.counters.entry((limit, period)).or_default().unsure += amount(limit);
            }
            return;
        };
        self.outcomes.add(verdict["code"].as_str().unwrap(), 1);
        let tier = tier.filter(|_| moves == model.moves);
        assert!(tier.is_none_or(|tier| verdict["tier"] == TIERS[tier]), "{verdict}");
        for (limit, (_, _, _, max)) in
            LIMITS.into_iter().enumerate().filter(|_| verdict["valid"] == true)
        {
            let place = (limit, period_of(limit, &verdict["limits"][limit]));
            assert!(self.periods_since(sent_at).contains(&place), "{verdict}");
            let counter = model.counters.entry(place).or_default();
            counter.admitted += amount(limit);
            let earlier = before.get(&place).map_or(0, |it| it.admitted);
            assert!(
                earlier + amount(limit) <= max[tier.unwrap_or(1)] + counter.granted,
                "{verdict}"
            );
            assert!(counter.admitted <= max[1] + counter.granted, "{verdict}");
        }
    }

    async fn move_tenant(&self, function: &Function, dice: &Random) {
        let to = one_of(dice, &[0, 1]);
        {
            let model = &mut *self.model.lock().unwrap();
            (model.tier, model.moves) = (None, model.moves + 1);
        }
        let request = function.call(format!("PATCH /api/tenants/{}", self.keys[0].tenant));
        let reply = request.key(&self.stack.admin).json(json!({ "tier": TIERS[to] })).await;
        if !is_unsure(&reply) {
            reply.ok();
            self.outcomes.add("move", 1);
            self.model.lock().unwrap().tier = Some(to);
        }
    }

    async fn grant(&self, function: &Function, dice: &Random) {
        let (limit, amount) = (one_of(dice, &[1, 2]), 20);
        // It may land in the period that is about to begin.
        let periods = [0, 60_000].map(|ahead| (self.stack.now() + ahead) / LIMITS[limit].2);
        for period in periods[0]..=periods[1] {
            self.model.lock().unwrap().counters.entry((limit, period)).or_default().granted +=
                amount;
        }
        let request = function.call(format!("POST /api/tenants/{}/grants", self.keys[0].tenant));
        let body = json!({ "limit": LIMITS[limit].0, "amount": amount });
        let reply = request.key(&self.stack.admin).json(body).await;
        if !is_unsure(&reply) {
            reply.ok();
            self.outcomes.add("grant", 1);
        }
    }

    /// All that was admitted is counted, in its own period, and of the rest only what is in doubt.
    async fn compare_with_the_meter(&self) {
        for query in ["", "?period=previous"] {
            let line = format!("GET /api/tenants/{}/limits{query}", self.keys[0].tenant);
            for shown in self.stack.as_admin(line).await.ok()["limits"].as_array().unwrap() {
                let limit = LIMITS.iter().position(|limit| shown["name"] == limit.0).unwrap();
                let counters = &self.model.lock().unwrap().counters;
                let Counter { admitted, unsure, granted } =
                    counters.get(&(limit, period_of(limit, shown))).copied().unwrap_or_default();
                let used = shown["used"].as_u64().unwrap();
                assert!(
                    (admitted..=admitted + unsure).contains(&used),
                    "{admitted} + {unsure}: {shown}"
                );
                assert!(shown["max"].as_u64().unwrap() <= LIMITS[limit].3[1] + granted, "{shown}");
            }
        }
    }

    fn periods_since(&self, then: i64) -> Vec<(usize, i64)> {
        let of = |limit: usize| {
            (then / LIMITS[limit].2..=self.stack.now() / LIMITS[limit].2).map(move |it| (limit, it))
        };
        (0..LIMITS.len()).flat_map(of).collect()
    }
}

fn period_of(limit: usize, shown: &Value) -> i64 {
    shown["resetsAt"].as_i64().map_or(0, |end| (end - 1) / LIMITS[limit].2)
}
