//! Packs, through every door, while they are added, expire and are withdrawn, costs are settled and refunded, and the
//! tenant changes tier. Every state of the tenant's meter is checked, not only the last.
//!
//! The limit and the packs must add up to all credits, no pack may be overdrawn, and none may pay early or after its
//! end. What is shown as left can be spent, and no more. A token's meter holds what it was served.

mod states;

use std::cell::{Cell, RefCell};

use futures_util::future::join_all;
use keyward_core::random::Random;
use serde_json::{Value, json};

use self::states::{Pack, States};
use crate::doors::{Door, Told};
use crate::harness::{Key, Reply};
use crate::runner::Scenario;
use crate::tokens::Budget;
use crate::usage::{layers, sums_of_some};
use crate::world::{Fate, Process, World, fork, is_unsure, one_of};

pub const SCENARIO: Scenario = Scenario {
    name: "packs",
    settings: &[],
    adjust: |weather| weather,
    play: |world| Box::pin(play(world)),
    quick_seeds: 12,
    must_meet: &[
        "served: Verify",
        "served: ForwardAuth",
        "served: Authorizer",
        "served: Layer",
        "served: Once",
        "served by a token",
        "batch",
        "refused 429",
        "settled above",
        "settled below",
        "refunded",
        "moved",
        "withdrew some",
        "expired with some left",
        "split between sources",
        "overage",
        "back to a pack",
        "debt",
        "late call",
        "lost reply",
        "death",
    ],
};

const ROUNDS: usize = 2;
const CLIENTS: usize = 5;
const EACH: usize = 16;
/// Each tier's monthly maximum, and whether packs stand behind it.
const TIERS: [(&str, u64, bool); 3] =
    [("plan", 120, true), ("small", 60, true), ("plain", 120, false)];
const TOKEN_CREDITS: u64 = 70;
const COSTS: [u32; 5] = [1, 2, 3, 7, 19];

struct Run<'a> {
    world: &'a World,
    /// The last is the token of `budget`.
    keys: [Key; 3],
    budget: Budget,
    /// In the order in which they were acknowledged.
    packs: RefCell<Vec<Pack>>,
    /// For all requests, and for the token's.
    bills: [Bill; 2],
}

#[derive(Default)]
struct Bill {
    /// The credits of what was served and not refunded.
    served: Cell<u64>,
    /// The cost of each request that may be billed although its client got no answer.
    unanswered: RefCell<Vec<u64>>,
}

async fn play(world: &World) {
    for (id, max, prepaid) in TIERS {
        let monthly = json!({ "name": "monthly", "per": "month", "unit": "credits", "max": max, "prepaid": prepaid });
        // It counts every credit, wherever that came from.
        let all = json!({ "name": "all", "per": "total", "unit": "credits", "max": 1_u64 << 40 });
        world.tier(id, json!({ "limits": [monthly, all] })).await;
    }
    let first = world.key(json!({ "tier": "plan" })).await;
    let budget = Budget::of(world, &first, TOKEN_CREDITS).await;
    let keys =
        [world.sibling(&first, json!({ "rateLimit": 25 })).await, first, budget.token.clone()];
    let (packs, bills) = Default::default();
    let (run, mut states) = (Run { world, keys, budget, packs, bills }, States::default());
    for _ in 0..ROUNDS {
        let client = async |_, dice: &Random| {
            for _ in 0..EACH {
                match dice.fraction() {
                    ..0.14 => run.add(dice).await,
                    ..0.18 => run.withdraw(dice).await,
                    ..0.22 => run.change_tier(dice).await,
                    ..0.32 => run.batch(dice).await,
                    ..0.38 => run.crowd(dice).await,
                    _ => run.call(dice).await,
                }
                world.think(dice, 60).await;
            }
        };
        let started = world.now();
        world.clients(CLIENTS, client).await;
        world.calm_down().await;
        let mut images = Vec::new();
        while let more @ [_, ..] = &world.take_changes()[..] {
            world.feed(more).await;
            images.extend_from_slice(more);
        }
        states.check(world, (run.tenant(), &images), &run.packs.borrow(), started);
    }
    run.compare().await;
}

impl Run<'_> {
    fn tenant(&self) -> &str {
        &self.keys[0].tenant
    }

    fn bills_of(&self, key: &Key) -> &[Bill] {
        &self.bills[..if key.secret == self.budget.token.secret { 2 } else { 1 }]
    }

    fn bill(&self, key: &Key, cost: u32) {
        self.bills_of(key).iter().for_each(|it| it.served.set(it.served.get() + u64::from(cost)));
    }

    fn excuse(&self, key: &Key, cost: u32) {
        self.bills_of(key).iter().for_each(|it| it.unanswered.borrow_mut().push(cost.into()));
    }

    /// Sends an admin's request until it is answered for certain.
    async fn insist(&self, dice: &Random, line: &str, body: Value) -> Reply {
        // How often it is sent must not change the client's later choices.
        let (world, dice) = (self.world, fork(dice));
        loop {
            let process = world.process(&dice);
            let request = process.function.call(line).key(&world.admin);
            let request = if body.is_null() { request } else { request.json(body.clone()) };
            match world.ask(&process, request).await {
                reply if is_unsure(&reply) => world.think(&dice, 200).await,
                reply => return reply,
            }
        }
    }

    async fn add(&self, dice: &Random) {
        let (credits, known) = (one_of(dice, &[2, 15, 40]), self.packs.borrow().len());
        let expires_at =
            one_of(dice, &[None, None, Some(700), Some(4_000)]).map(|it| self.world.now() + it);
        let body =
            json!({ "credits": credits, "reference": dice.base62(10), "expiresAt": expires_at });
        let reply =
            self.insist(dice, &format!("POST /api/tenants/{}/packs", self.tenant()), body).await;
        if reply.status == 400 {
            let field = &reply.json["details"]["field"];
            return assert!(field == "packs" || field == "expiresAt", "{reply:?}");
        }
        let id =
            reply.json["data"]["id"].as_str().unwrap_or_else(|| panic!("{reply:?}")).to_owned();
        self.packs.borrow_mut().push(Pack {
            id,
            credits,
            expires_at,
            older: known,
            withdrawn: None,
        });
    }

    async fn withdraw(&self, dice: &Random) {
        let count = self.packs.borrow().len();
        let Some(at) = count.checked_sub(one_of(dice, &[1, 2, 3])) else { return };
        let line =
            format!("DELETE /api/tenants/{}/packs/{}", self.tenant(), self.packs.borrow()[at].id);
        let withdrawn = self.insist(dice, &line, Value::Null).await.ok()["withdrawn"].as_i64();
        self.packs.borrow_mut()[at].withdrawn = withdrawn;
    }

    async fn change_tier(&self, dice: &Random) {
        let tier = one_of(dice, &["plan", "plan", "small", "small", "plain"]);
        self.insist(
            dice,
            &format!("PATCH /api/tenants/{}", self.tenant()),
            json!({ "tier": tier }),
        )
        .await
        .ok();
        self.world.outcomes.add("moved", 1);
    }

    async fn call(&self, dice: &Random) {
        let (process, key) = (self.world.process(dice), one_of(dice, &self.keys));
        let doors = [
            Door::Verify,
            Door::Estimate,
            Door::Estimate,
            Door::Estimate,
            Door::ForwardAuth,
            Door::Authorizer,
        ];
        self.knock(
            &one_of(dice, &[&doors[..], &layers(&key, dice)].concat()),
            &process,
            &key,
            dice,
        )
        .await;
    }

    /// Several requests reach one process's layers at once, so that they are gathered.
    async fn crowd(&self, dice: &Random) {
        let process = &self.world.process(dice);
        let knocks =
            [(); 4].map(|()| {
                let (key, dice) = (one_of(dice, &self.keys), fork(dice));
                async move {
                    self.knock(&one_of(&dice, &layers(&key, &dice)), process, &key, &dice).await
                }
            });
        join_all(knocks).await;
    }

    async fn knock(&self, door: &Door, process: &Process, key: &Key, dice: &Random) {
        let cost = one_of(dice, &COSTS);
        match door.knock(self.world, process, key, cost).await {
            Told::Served(verdict) => self.served(key, &verdict, cost, dice).await,
            Told::Died => self.excuse(key, cost),
            Told::Refused(status) => self.world.outcomes.add(&format!("refused {status}"), 1),
            Told::NotServed => {}
        }
    }

    /// One key has a rate limit, so a check can drop out and leave those behind it needing another split.
    async fn batch(&self, dice: &Random) {
        let asked = [(); 5].map(|()| (one_of(dice, &self.keys), one_of(dice, &COSTS)));
        let check = |(key, cost): &(Key, u32)| json!({ "key": key.secret, "cost": cost, "estimate": dice.fraction() < 0.3 });
        let checks: Vec<_> = asked.iter().map(check).collect();
        match self.world.check(&self.world.process(dice), &checks).await {
            Fate::Answered(verdicts) => {
                for (verdict, (key, cost)) in verdicts.iter().zip(asked) {
                    if let Some(verdict) = verdict.as_ref().filter(|it| it["valid"] == true) {
                        self.served(&key, verdict, cost, dice).await;
                    }
                }
            }
            Fate::Died => asked.iter().for_each(|(key, cost)| self.excuse(key, *cost)),
            Fate::HungUp | Fate::Panicked => {}
        }
    }

    /// An estimate is settled, refunded, or both, in turn or at once.
    async fn served(&self, key: &Key, verdict: &Value, estimate: u32, dice: &Random) {
        self.world.outcomes.add("served by a token", self.bills_of(key).len() - 1);
        let Some(receipt) = verdict["receipt"].as_str() else {
            return self.bill(key, estimate);
        };
        let (cost, outcomes) = (one_of(dice, &[0, 2, 9, 45]), &self.world.outcomes);
        let settle = || {
            self.insist(dice, "POST /api/keys/settle", json!({ "receipt": receipt, "cost": cost }))
        };
        let refund = || self.insist(dice, "POST /api/keys/refund", json!({ "receipt": receipt }));
        match dice.fraction() {
            ..0.1 => _ = refund().await.ok(),
            ..0.25 => _ = futures_util::join!(settle(), settle(), refund()).2.ok(),
            ..0.4 => {
                settle().await.ok();
                assert_eq!(refund().await.ok()["credits"], cost);
                outcomes.add("refunded", 1);
            }
            _ => {
                settle().await.ok();
                outcomes.add(if cost > estimate { "settled above" } else { "settled below" }, 1);
                self.bill(key, cost);
            }
        }
    }

    /// All that was counted is what was served, and exactly what is shown as left can still be spent.
    async fn compare(&self) {
        let (world, tenant) = (self.world, self.tenant());
        world.patch_tenant(tenant, json!({ "tier": "plan" })).await;
        let [all, token] = &self.bills;
        let (spent, served) = (self.budget.spent(world), token.served.get());
        let excused = sums_of_some(self.budget.owed(world).chain(token.unanswered.take()));
        let is_right = excused.iter().any(|extra| spent == served + extra[1]);
        assert!(is_right, "the token spent {spent}: {served} served, {excused:?} excused");

        let unpaid = world.unpaid_debts().into_iter().filter(|debt| debt.meter == tenant);
        let excused = sums_of_some(unpaid.map(|debt| debt.cost).chain(all.unanswered.take()));
        let (limits, billed) = (world.limits(tenant).await, all.served.get());
        let is_right = excused.iter().any(|extra| limits[1]["used"] == billed + extra[1]);
        assert!(is_right, "{limits}: {billed} served, {excused:?} excused");

        assert_eq!(limits[0]["prepaid"], world.in_packs(tenant).await.iter().sum::<u64>());
        let left = limits[0]["remaining"].as_u64().unwrap();
        for (cost, code) in [(left + 1, "QUOTA_EXCEEDED"), (left, "VALID"), (1, "QUOTA_EXCEEDED")] {
            assert_eq!(world.verdict(&self.keys[1], json!({ "cost": cost })).await["code"], code);
        }
    }
}
