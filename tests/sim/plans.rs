//! One customer's keys and tokens against its shared limits, while it is moved and topped up, periods turn and functions die.
//!
//! Checks come singly and in batches, and some are uncharged. No limit is passed, nor any token's credits, and each
//! meter holds what was admitted. With no fault, every refusal was needed and no check is a 503.

use std::cell::RefCell;
use std::collections::BTreeMap;

use keyward_core::random::Random;
use serde_json::{Value, json};

use crate::harness::{Key, START};
use crate::runner::Scenario;
use crate::tokens::Budget;
use crate::world::{Fate, MOST_SKEW, World, is_unsure, one_of};

pub const SCENARIO: Scenario = Scenario {
    name: "plans",
    settings: &[],
    adjust: |weather| weather,
    play: |world| Box::pin(play(world)),
    quick_seeds: 6,
    must_meet: &[
        "VALID",
        "RATE_LIMIT_EXCEEDED",
        "QUOTA_EXCEEDED",
        "request that died",
        "batch",
        "move",
        "grant",
        "justified",
        "justified by a token",
        "uncharged",
    ],
};

const ROUNDS: usize = 2;
const CLIENTS: usize = 6;
const EACH: usize = 30;
/// Each limit's name, `per`, length in milliseconds, and `max` on the two tiers. Only `daily` counts credits.
const LIMITS: [(&str, &str, i64, [u64; 2]); 3] = [
    ("burst", "second", 1_000, [9, 14]),
    ("daily", "day", 86_400_000, [60, 100]),
    ("pack", "total", i64::MAX, [110, 140]),
];
const TIERS: [&str; 2] = ["small", "large"];
/// The number of each token's key, and its credits.
const BUDGETS: [(usize, u64); 4] = [(0, 7), (0, 30), (2, 4), (3, 12)];

struct Run<'a> {
    world: &'a World,
    keys: Vec<Key>,
    /// This round's keys and tokens.
    secrets: RefCell<Vec<String>>,
    model: RefCell<Model>,
}

#[derive(Default)]
struct Model {
    /// By limit, and by the number of its period.
    counters: BTreeMap<(usize, i64), Counter>,
    /// `None` while a move is unanswered.
    tier: Option<usize>,
    moves: usize,
    refusals: Vec<Refusal>,
    tokens: Vec<Token>,
}

struct Token {
    budget: Budget,
    admitted: u64,
    /// Sent by requests whose process died.
    died: u64,
    /// The least cost that its credits refused.
    refused: Option<u64>,
}

#[derive(Clone, Copy, Default)]
struct Counter {
    admitted: u64,
    /// Sent by requests whose process died.
    died: u64,
    /// Sent, whether or not it was acknowledged.
    granted: u64,
    /// Acknowledged, and certainly in this period.
    surely_granted: u64,
}

/// A request that one of the limits turned away.
struct Refusal {
    place: (usize, i64),
    amount: u64,
    /// The least that the limit's `max` can have been.
    max: u64,
}

async fn play(world: &World) {
    for (size, id) in TIERS.into_iter().enumerate() {
        let limits = LIMITS.map(|(name, per, _, max)| {
            json!({ "name": name, "per": per, "max": max[size], "unit": if name == "daily" { "credits" } else { "requests" } })
        });
        world.tier(id, json!({ "limits": limits })).await;
    }
    let mut keys = vec![world.key(json!({ "tier": TIERS[0] })).await];
    for own in [json!({}), json!({ "rateLimit": 8 }), json!({ "credits": { "remaining": 40 } })] {
        keys.push(world.sibling(&keys[0], own).await);
    }
    let model = RefCell::new(Model { tier: Some(0), ..Model::default() });
    let run = Run { world, keys, secrets: RefCell::default(), model };
    for round in 0..ROUNDS {
        // A day turns while requests are in flight.
        let midnight = START.millis() + 43_200_000 + round as i64 * 2 * 86_400_000;
        world.sleep_until(midnight - 90_000).await;
        run.make_tokens().await;
        world.sleep_until(midnight - 4_000).await;
        let client = async |n, dice: &Random| {
            for _ in 0..EACH {
                match dice.fraction() {
                    // One client moves the tenant, so that moves have an order.
                    ..0.12 if n == 0 => run.move_tenant(dice).await,
                    0.12..0.14 => run.grant(dice).await,
                    _ => run.call(dice).await,
                }
                // Most calls follow each other at once, so that they race.
                world.think(dice, one_of(dice, &[0, 0, 0, 2_000])).await;
            }
        };
        world.clients(CLIENTS, client).await;
        world.calm_down().await;
        run.compare_with_the_meter().await;
        run.compare_tokens();
    }
    if world.weather.has_no_fault() {
        run.justify_refusals();
    }
}

impl Run<'_> {
    async fn make_tokens(&self) {
        let mut secrets: Vec<_> = self.keys.iter().map(|key| key.secret.clone()).collect();
        secrets.push(self.world.token(&self.keys[1], json!({ "expiresIn": 3_600 })).await.secret);
        for (key, credits) in BUDGETS {
            let budget = Budget::of(self.world, &self.keys[key], credits).await;
            secrets.push(budget.token.secret.clone());
            self.model.borrow_mut().tokens.push(Token {
                budget,
                admitted: 0,
                died: 0,
                refused: None,
            });
        }
        self.secrets.replace(secrets);
    }

    /// One check, or a batch.
    async fn call(&self, dice: &Random) {
        let (world, process) = (self.world, self.world.process(dice));
        let check = |_| {
            let (key, cost) = (one_of(dice, &self.secrets.borrow()), one_of(dice, &[1, 1, 2, 5]));
            json!({ "key": key, "cost": cost, "count": dice.fraction() < 0.92 })
        };
        let checks: Vec<_> = (0..one_of(dice, &[1, 1, 1, 1, 1, 2, 6])).map(check).collect();
        let amount = |check: &Value, limit: usize| match LIMITS[limit].0 {
            _ if check["count"] == false => 0,
            "daily" => check["cost"].as_u64().unwrap(),
            _ => 1,
        };
        let (sent_at, mut before, tier, moves) = {
            let model = self.model.borrow();
            (world.now(), model.counters.clone(), model.tier, model.moves)
        };
        let fate = world.check(&process, &checks).await;
        let model = &mut *self.model.borrow_mut();
        let verdicts = match fate {
            Fate::Answered(verdicts) => verdicts,
            Fate::Died => {
                for place in self.periods_since(sent_at) {
                    let sent: u64 = checks.iter().map(|check| amount(check, place.0)).sum();
                    model.counters.entry(place).or_default().died += sent;
                }
                for check in &checks {
                    model.token(check).into_iter().for_each(|it| it.died += amount(check, 1));
                }
                return;
            }
            _ => return,
        };
        let is_whole = verdicts.iter().all(Option::is_some);
        assert!(is_whole || !world.weather.has_no_fault(), "a 503 with no fault: {verdicts:?}");
        let tier = tier.filter(|_| moves == model.moves);
        for (check, verdict) in
            checks.iter().zip(verdicts).filter_map(|(it, told)| Some((it, told?)))
        {
            world.outcomes.add(verdict["code"].as_str().unwrap(), 1);
            assert!(tier.is_none_or(|tier| verdict["tier"] == TIERS[tier]), "{verdict}");
            if check["count"] == false {
                let is_own_rate = verdict["code"] == "RATE_LIMIT_EXCEEDED"
                    && verdict["body"]["details"]["name"].is_null();
                let is_free = verdict["valid"] == true && verdict["chargeId"].is_null();
                assert!(is_free || is_own_rate, "{verdict}");
                world.outcomes.add("uncharged", 1);
                continue;
            }
            model.token(check).into_iter().for_each(|it| it.note(&verdict, amount(check, 1)));
            for (limit, (name, _, _, max)) in LIMITS.into_iter().enumerate() {
                let place = (limit, period_of(limit, &verdict["limits"][limit]));
                assert!(self.periods_since(sent_at).contains(&place), "{verdict}");
                let (earlier, amount) = (before.entry(place).or_default(), amount(check, limit));
                if verdict["valid"] == true {
                    let counter = model.counters.entry(place).or_default();
                    counter.admitted += amount;
                    earlier.admitted += amount;
                    assert!(
                        earlier.admitted <= max[tier.unwrap_or(1)] + counter.granted,
                        "{verdict}"
                    );
                    assert!(counter.admitted <= max[1] + counter.granted, "{verdict}");
                } else if verdict["body"]["details"]["name"] == name {
                    let max = max[tier.unwrap_or(0)] + earlier.surely_granted;
                    model.refusals.push(Refusal { place, amount, max });
                }
            }
        }
    }

    async fn move_tenant(&self, dice: &Random) {
        let (world, process, to) = (self.world, self.world.process(dice), one_of(dice, &[0, 1]));
        {
            let model = &mut *self.model.borrow_mut();
            (model.tier, model.moves) = (None, model.moves + 1);
        }
        let request = process.function.call(format!("PATCH /api/tenants/{}", self.keys[0].tenant));
        let reply =
            world.ask(&process, request.key(&world.admin).json(json!({ "tier": TIERS[to] }))).await;
        if is_unsure(&reply) {
            return;
        }
        reply.ok();
        world.outcomes.add("move", 1);
        self.model.borrow_mut().tier = Some(to);
    }

    async fn grant(&self, dice: &Random) {
        let (world, process) = (self.world, self.world.process(dice));
        let (limit, amount, sent_at) = (one_of(dice, &[1, 2]), 20, world.now());
        // It may land in the period that is about to begin.
        let periods = [-MOST_SKEW, 120_000].map(|ahead| (sent_at + ahead) / LIMITS[limit].2);
        for period in periods[0]..=periods[1] {
            self.model.borrow_mut().counters.entry((limit, period)).or_default().granted += amount;
        }
        let request =
            process.function.call(format!("POST /api/tenants/{}/grants", self.keys[0].tenant));
        let body = json!({ "limit": LIMITS[limit].0, "amount": amount });
        let reply = world.ask(&process, request.key(&world.admin).json(body)).await;
        if is_unsure(&reply) {
            return;
        }
        reply.ok();
        world.outcomes.add("grant", 1);
        let mut places = self.periods_since(sent_at);
        places.retain(|place| place.0 == limit);
        if let [place] = places[..] {
            self.model.borrow_mut().counters.entry(place).or_default().surely_granted += amount;
        }
    }

    /// All that was admitted is counted, in its own period. Only a death or an unpaid debt adds to that.
    async fn compare_with_the_meter(&self) {
        let tenant = &self.keys[0].tenant;
        let debts = self.world.unpaid_debts().into_iter().filter(|debt| debt.meter == *tenant);
        let owed: u64 = debts.map(|debt| debt.cost).sum();
        for query in ["", "?period=previous"] {
            let line = format!("GET /api/tenants/{tenant}/limits{query}");
            for shown in self.world.as_admin(line).await.ok()["limits"].as_array().unwrap() {
                let limit = LIMITS.iter().position(|limit| shown["name"] == limit.0).unwrap();
                let counters = &self.model.borrow().counters;
                let Counter { admitted, died, granted, .. } =
                    counters.get(&(limit, period_of(limit, shown))).copied().unwrap_or_default();
                let used = shown["used"].as_u64().unwrap();
                let is_right = (admitted..=admitted + died + owed).contains(&used);
                assert!(is_right, "{admitted} admitted, {died} died, {owed} owed: {shown}");
                assert!(shown["max"].as_u64().unwrap() <= LIMITS[limit].3[1] + granted, "{shown}");
            }
        }
    }

    /// As for the tenant's limits: each meter holds what was admitted, and with no fault each refusal was needed.
    fn compare_tokens(&self) {
        let world = self.world;
        for Token { budget, admitted, died, refused } in self.model.borrow_mut().tokens.drain(..) {
            let (spent, owed) = (budget.spent(world), budget.owed(world).sum::<u64>());
            let is_right = (admitted..=admitted + died + owed).contains(&spent);
            assert!(
                is_right,
                "a token spent {spent}: {admitted} admitted, {died} died, {owed} owed"
            );
            if let Some(cost) = refused.filter(|_| world.weather.has_no_fault()) {
                let credits = budget.credits;
                assert!(admitted + cost > credits, "{cost} was refused at {admitted} of {credits}");
                world.outcomes.add("justified by a token", 1);
            }
        }
    }

    /// With no fault, a request is refused only if those that were admitted left it no room.
    fn justify_refusals(&self) {
        let model = self.model.borrow();
        for Refusal { place, amount, max } in &model.refusals {
            let admitted = model.counters.get(place).map_or(0, |counter| counter.admitted);
            assert!(
                admitted + amount > *max,
                "{amount} was refused at {admitted} of {max} in {place:?}"
            );
            self.world.outcomes.add("justified", 1);
        }
    }

    /// The periods that a process can have been in, by its own clock.
    fn periods_since(&self, then: i64) -> Vec<(usize, i64)> {
        let skew = self.world.weather.skew;
        let (from, to) = (then - skew, self.world.now() + skew);
        let of = |limit: usize| {
            (from / LIMITS[limit].2..=to / LIMITS[limit].2).map(move |it| (limit, it))
        };
        (0..LIMITS.len()).flat_map(of).collect()
    }
}

impl Model {
    fn token(&mut self, check: &Value) -> Option<&mut Token> {
        self.tokens.iter_mut().find(|it| check["key"] == it.budget.token.secret)
    }
}

impl Token {
    fn note(&mut self, verdict: &Value, cost: u64) {
        if verdict["valid"] == true {
            self.admitted += cost;
            assert!(self.admitted <= self.budget.credits, "a token overspent: {verdict}");
        } else if verdict["message"].as_str().unwrap().starts_with("This token has") {
            self.refused = Some(self.refused.map_or(cost, |least| least.min(cost)));
        }
    }
}

fn period_of(limit: usize, shown: &Value) -> i64 {
    shown["resetsAt"].as_i64().map_or(0, |end| (end - 1) / LIMITS[limit].2)
}
