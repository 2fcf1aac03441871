//! Backends that refund what they did not serve, as the SDKs do, over midnight. The bill must be exactly what was served.
//!
//! A backend's process lives, so nothing is excused: not a function that dies between two debits, nor a debt.
//!
//! Refunds by receipt and by id race their own debit, a settlement, a rotation, midnight and each other. A final day's
//! records must add up to its history, and no charge may be refunded twice.

pub mod lost;
mod stream;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::{OptionFuture, join, join_all, join3};
use keyward_core::random::Random;
use keyward_core::time::MILLISECOND;
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::time::timeout;

use self::stream::Stream;
use crate::harness::{Key, START};
use crate::runner::Scenario;
use crate::tokens::Budget;
use crate::world::{Fate, World, is_unsure, one_of};

pub const SCENARIO: Scenario = Scenario {
    name: "charges",
    settings: &[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")],
    adjust: |weather| weather,
    play: |world| Box::pin(play(world)),
    quick_seeds: 12,
    must_meet: &[
        "served",
        "served by a token",
        "refused by a token's credits",
        "refunded by id and token",
        "uncharged",
        "settled",
        "refused 401",
        "refused 429",
        "refunded by receipt",
        "refunded by id",
        "gave up on a check that went on",
        "check that died",
        "batch",
        "batch that died",
        "refunded record",
        "settlement after a refund",
        "rotated",
        "adjusted",
        "two days",
        "worker failed",
        "debt",
        "stall",
        "outage",
        "late call",
        "lost reply",
        "freeze",
    ],
};

const CLIENTS: usize = 6;
const EACH: usize = 20;
const BALANCE: i64 = 1 << 40;
/// Enough for one of the costliest requests at a time.
const TOKEN_CREDITS: u64 = 50_060;
const RANGE: &str = "from=2030-01-15&to=2030-01-20";

struct Run<'a> {
    world: &'a World,
    stream: Stream<'a>,
    /// Two rotation chains, each oldest first. Each key has one token.
    chains: [RefCell<Vec<(Key, Budget)>>; 2],
    /// The requests that were served, by their charge's id: their chain, and their true cost.
    served: RefCell<BTreeMap<String, (usize, i64)>>,
    /// The true cost of what each token was served for, by the id of its key.
    by_tokens: RefCell<BTreeMap<String, u64>>,
    adjusted: Cell<i64>,
}

/// One request to a backend.
struct Check {
    id: String,
    chain: usize,
    /// Its secret may be a token.
    key: Key,
    is_token: bool,
    cost: u32,
    is_estimate: bool,
    is_counted: bool,
    /// When Keyward began on it.
    began: Cell<Option<i64>>,
}

async fn play(world: &World) {
    let limits = json!([
        { "name": "tokens", "per": "total", "unit": "credits", "max": BALANCE },
        { "name": "calls", "per": "month", "max": BALANCE },
        { "name": "burst", "per": "second", "max": 25 },
    ]);
    let first = world.customer(limits).await;
    let (chains, served, by_tokens, adjusted) = Default::default();
    let run = Run { world, stream: Stream::new(world), chains, served, by_tokens, adjusted };
    let midnight = START.millis() + 12 * 3_600_000;
    world.sleep_until(midnight - 60_000).await;
    for chain in &run.chains {
        let key = world.sibling(&first, json!({ "credits": { "remaining": BALANCE } })).await;
        run.extend(chain, key).await;
    }
    world.sleep_until(midnight - 600).await;
    let client = async |_, dice: &Random| {
        for _ in 0..EACH {
            match dice.fraction() {
                ..0.25 => run.stream.work(dice).await,
                ..0.27 => run.rotate(dice).await,
                ..0.29 => run.adjust(&first.tenant, dice).await,
                _ => run.call(dice).await,
            }
            world.think(dice, 30).await;
        }
    };
    world.clients(CLIENTS, client).await;
    run.stream.drain().await;
    world.calm_down().await;
    run.stream.drain().await;
    run.compare(&first.tenant).await;

    // Once the days are final, the whole stream comes again, and then the meters' last notes.
    world.sleep_until(world.now() + 3 * 3_600_000).await;
    run.stream.repeat().await;
    run.compare(&first.tenant).await;
}

impl Run<'_> {
    async fn extend(&self, chain: &RefCell<Vec<(Key, Budget)>>, key: Key) {
        let budget = Budget::of(self.world, &key, TOKEN_CREDITS).await;
        chain.borrow_mut().push((key, budget));
    }

    /// The old key works for a moment, or not at all.
    async fn rotate(&self, dice: &Random) {
        let chain = &self.chains[one_of(dice, &[0, 1])];
        let old = chain.borrow().last().unwrap().0.id.clone();
        let grace = json!({ "graceSeconds": one_of(dice, &[0, 2]) });
        let reply = self.world.as_admin(format!("POST /api/keys/{old}/rotate")).json(grace).await;
        if reply.status == 201 {
            self.world.outcomes.add("rotated", 1);
            self.extend(chain, reply.created().into()).await;
        }
    }

    async fn adjust(&self, tenant: &str, dice: &Random) {
        let (world, credits) = (self.world, one_of(dice, &[-7, 3]));
        let body =
            json!({ "credits": credits, "reason": "A dispute", "reference": dice.base62(9) });
        let send = async || {
            loop {
                let process = world.process(dice);
                let request =
                    process.function.call(format!("POST /api/tenants/{tenant}/adjustments"));
                let reply = world.ask(&process, request.key(&world.admin).json(body.clone())).await;
                if !is_unsure(&reply) {
                    return reply.has_status_below(202);
                }
            }
        };
        join(send(), send()).await;
        world.outcomes.add("adjusted", 1);
        self.adjusted.set(self.adjusted.get() + credits);
    }

    /// Asks Keyward about one request or a batch, and gives up on a slow answer. Keyward's function then goes on, beside
    /// the refunds.
    async fn call(&self, dice: &Random) {
        let (world, process) = (self.world, self.world.process(dice));
        let checks: Vec<_> =
            (0..one_of(dice, &[1, 1, 1, 2, 5])).map(|_| self.new_check(dice)).collect();
        let asked = checks.iter().map(|it| {
            json!({ "key": it.key.secret, "cost": it.cost, "estimate": it.is_estimate, "chargeId": it.id, "count": it.is_counted })
        });
        let (asked, verdicts): (Vec<_>, _) = (asked.collect(), RefCell::new(Vec::new()));
        let answered = watch::Sender::new(false);
        // A frozen process begins on the checks only when it wakes.
        if process.outlives(Duration::ZERO).await {
            checks.iter().for_each(|check| check.began.set(Some(world.now())));
        }
        let asking = async {
            match world.check(&process, &asked).await {
                Fate::Answered(all) => _ = verdicts.replace(all),
                Fate::Died if checks.len() > 1 => world.outcomes.add("batch that died", 1),
                Fate::Died => world.outcomes.add("check that died", 1),
                _ => {}
            }
            answered.send_replace(true);
        };
        let backends = checks.iter().enumerate().map(async |(at, check)| {
            let patience = MILLISECOND * one_of(dice, &[4, 15, 5_000, 5_000, 5_000]);
            if timeout(patience, answered.subscribe().wait_for(|it| *it)).await.is_err() {
                world.outcomes.add("gave up on a check that went on", 1);
            }
            let verdict = verdicts.borrow().get(at).cloned().flatten();
            self.act_on(check, verdict, dice).await;
        });
        join(asking, join_all(backends)).await;
    }

    fn new_check(&self, dice: &Random) -> Check {
        let chain = one_of(dice, &[0, 1]);
        let keys = self.chains[chain].borrow();
        let (key, budget) = &keys[(keys.len() - 1).saturating_sub(one_of(dice, &[0, 0, 0, 1]))];
        let (is_token, kind) = (dice.fraction() < 0.4, dice.fraction());
        Check {
            id: dice.base62(22),
            chain,
            key: if is_token { &budget.token } else { key }.clone(),
            is_token,
            cost: one_of(dice, &[1, 2, 50, 50_000]),
            is_estimate: kind < 0.4,
            is_counted: kind < 0.93,
            began: Cell::new(None),
        }
    }

    async fn act_on(&self, check: &Check, verdict: Option<Value>, dice: &Random) {
        let outcomes = &self.world.outcomes;
        match verdict {
            None => self.refund_by_id(check, dice).await,
            Some(it) if it["valid"] == false => {
                outcomes.add(&format!("refused {}", it["status"]), 1);
                let is_spent = it["code"] == "CREDITS_EXHAUSTED";
                assert!(!is_spent || (check.is_token && check.is_counted), "{it}");
                outcomes.add("refused by a token's credits", usize::from(is_spent));
            }
            Some(it) if !check.is_counted => {
                assert!(it["receipt"].is_null(), "{it}");
                outcomes.add("uncharged", 1);
            }
            Some(it) => {
                if let Some(cost) = self.serve(check, it["receipt"].as_str().unwrap(), dice).await {
                    outcomes.add("served", 1);
                    self.served.borrow_mut().insert(check.id.clone(), (check.chain, cost.into()));
                    if check.is_token {
                        outcomes.add("served by a token", 1);
                        *self.by_tokens.borrow_mut().entry(check.key.id.clone()).or_default() +=
                            u64::from(cost);
                    }
                }
            }
        }
    }

    /// Gives the true cost, unless the request failed and was refunded: by one way or several, beside its settlement.
    async fn serve(&self, check: &Check, receipt: &str, dice: &Random) -> Option<u32> {
        let Check { cost, is_estimate, .. } = *check;
        let (true_cost, fails) = (one_of(dice, &[0, 2, 70]), dice.fraction() < 0.4);
        let settlement = is_estimate.then(|| self.settle(receipt, true_cost, fails, dice));
        let refund = async |is_sure: bool| {
            self.world.think(dice, 40).await;
            match dice.fraction() {
                _ if !fails => {}
                ..0.4 => self.refund_by_receipt(receipt, dice).await,
                chance if chance < 0.7 || is_sure => self.refund_by_id(check, dice).await,
                _ => {}
            }
        };
        join3(OptionFuture::from(settlement), refund(true), refund(false)).await;
        (!fails).then_some(if is_estimate { true_cost } else { cost })
    }

    async fn settle(&self, receipt: &str, cost: u32, may_be_refunded: bool, dice: &Random) {
        let world = self.world;
        loop {
            world.think(dice, 60).await;
            let process = world.process(dice);
            let reply =
                world.ask(&process, world.settle_on(&process.function, receipt, cost)).await;
            if may_be_refunded && reply.status == 409 {
                return world.outcomes.add("settlement after a refund", 1);
            } else if !is_unsure(&reply) {
                assert_eq!(reply.ok()["cost"], cost);
                return world.outcomes.add("settled", 1);
            }
        }
    }

    async fn refund_by_receipt(&self, receipt: &str, dice: &Random) {
        self.refund(|| json!({ "receipt": receipt, "status": 502 }), 200, dice).await;
        self.world.outcomes.add("refunded by receipt", 1);
    }

    async fn refund_by_id(&self, check: &Check, dice: &Random) {
        let Some(began) = check.began.get() else { return };
        let (field, key) = one_of(dice, &[("key", &check.key.secret), ("keyId", &check.key.id)]);
        let body = || {
            let seconds = (self.world.now() - began) as f64 / 1_000.0;
            json!({ "chargeId": check.id, field: key, "secondsAgo": seconds, "status": 503 })
        };
        self.refund(body, 202, dice).await;
        self.world.outcomes.add("refunded by id", 1);
        self.world
            .outcomes
            .add("refunded by id and token", usize::from(check.is_token && field == "key"));
    }

    /// Sends a refund until it is acknowledged. Its body is made when a function takes it up.
    async fn refund(&self, body: impl Fn() -> Value, status: u16, dice: &Random) {
        let world = self.world;
        loop {
            let process = world.process(dice);
            let request = async { world.refund_on(&process.function, body()).await };
            match world.serve(&process, request).await {
                Fate::Answered(reply) if reply.status < 500 => return drop(reply.data(status)),
                _ => world.think(dice, 200).await,
            }
        }
    }

    async fn compare(&self, tenant: &str) {
        let (world, served) = (self.world, self.served.borrow().clone());
        let records = world.charges(tenant, RANGE).await;
        let (refunded, billed): (Vec<_>, Vec<_>) =
            records.iter().partition(|it| it["refunded"] == true);
        world.outcomes.add("refunded record", refunded.len());
        let mut listed: Vec<_> =
            billed.iter().map(|it| (it["chargeId"].as_str(), it["credits"].as_i64())).collect();
        listed.sort_unstable();
        let wanted = served.iter().map(|(id, (_, cost))| (Some(id.as_str()), Some(*cost)));
        assert_eq!(listed, wanted.collect::<Vec<_>>(), "the records, and what was served");

        let credits: i64 = served.values().map(|(_, cost)| cost).sum();
        let history = world.history(tenant, RANGE).await;
        let total = json!({ "requests": served.len(), "credits": credits + self.adjusted.get() });
        assert_eq!(history["total"], total, "the history, and what was served");
        assert_eq!(world.used(tenant).await[..2], [credits as u64, served.len() as u64]);
        for (number, chain) in self.chains.iter().enumerate() {
            let key = chain.borrow().last().unwrap().0.clone();
            let spent: i64 = served.values().filter(|it| it.0 == number).map(|it| it.1).sum();
            assert_eq!(BALANCE - world.credits(&key).await as i64, spent, "{}", key.id);
            for (key, budget) in chain.borrow().iter() {
                let served = self.by_tokens.borrow().get(&key.id).copied().unwrap_or(0);
                assert_eq!(budget.spent(world), served, "the token of {}", key.id);
            }
        }
        let days = history["days"].as_array().unwrap();
        world.outcomes.add("two days", usize::from(days.len() > 1));
        for day in days.iter().map(|it| it["day"].as_str().unwrap()) {
            let summary = world.summary(tenant, &format!("by=key&from={day}&to={day}")).await;
            assert_eq!(summary["unlisted"], json!({ "requests": 0, "credits": 0 }), "{day}");
        }
    }
}
