//! The bill against what was served, through every door, while keys are revoked, the stream repeats and reorders, and days close.
//!
//! The history, the balances and the limit must equal what was served, and no final day may change.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use keyward_core::random::Random;
use keyward_manage::usage::worker::UsageWorker;
use serde_json::{Value, json};

use crate::doors::{Door, Told};
use crate::harness::{Key, stream_event};
use crate::runner::Scenario;
use crate::world::{Fate, Process, World, fork, is_unsure, one_of};

pub const SCENARIO: Scenario = Scenario {
    name: "usage",
    settings: &[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")],
    adjust: |weather| weather,
    play: |world| Box::pin(play(world)),
    quick_seeds: 10,
    must_meet: &[
        "served: Verify",
        "served: ForwardAuth",
        "served: Authorizer",
        "served: Layer",
        "served: Once",
        "served: OnceInTwoLayers",
        "crowd",
        "refused 401",
        "refused 429",
        "DEPENDENCY_UNAVAILABLE",
        "settled",
        "copied",
        "worker failed",
        "debt",
        "stall",
        "outage",
        "late call",
        "lost call",
        "lost reply",
        "hot item",
        "death",
        "freeze",
        "panic",
        "hang-up",
    ],
};

const ROUNDS: usize = 3;
const CLIENTS: usize = 5;
const EACH: usize = 20;
const BALANCE: u64 = 1 << 40;

struct Run<'a> {
    world: &'a World,
    /// The last three are in use.
    accounts: RefCell<Vec<Account>>,
    /// Images that have yet to be handled, or that will come again.
    backlog: RefCell<Vec<Value>>,
}

/// What the clients of one key know.
struct Account {
    key: Key,
    /// Requests and credits.
    served: [u64; 2],
    /// The cost of each request whose process died.
    died: Vec<u64>,
    is_revoked: bool,
}

async fn play(world: &World) {
    let limits = json!([
        { "name": "burst", "per": "minute", "max": 60 },
        { "name": "tokens", "per": "total", "unit": "credits", "max": BALANCE },
    ]);
    let first = world.customer(limits).await;
    let run = Run { world, accounts: RefCell::default(), backlog: RefCell::default() };
    for _ in 0..3 {
        run.add_key(&first).await;
    }
    let mut final_days = Vec::new();
    for round in 0..ROUNDS {
        let client = async |_, dice: &Random| {
            for _ in 0..EACH {
                match dice.fraction() {
                    ..0.15 => run.work(dice).await,
                    ..0.17 => run.replace_a_key(dice).await,
                    ..0.22 => run.crowd(dice).await,
                    _ => run.call(dice).await,
                }
                world.think(dice, 30).await;
            }
        };
        world.clients(CLIENTS, client).await;
        world.calm_down().await;
        world.sleep_until(world.now() + if round == 1 { 9 } else { 1 } * 86_400_000).await;
        let days = run.final_days().await;
        assert!(days.starts_with(&final_days), "{final_days:?} became {days:?}");
        final_days = days;
    }
    world.feed(&run.backlog.take()).await;
    world.catch_up().await;
    assert_eq!(run.final_days().await, final_days);
    run.compare().await;
}

impl Run<'_> {
    async fn add_key(&self, beside: &Key) {
        let key = self.world.sibling(beside, json!({ "credits": { "remaining": BALANCE } })).await;
        self.accounts.borrow_mut().push(Account {
            key,
            served: [0; 2],
            died: Vec::new(),
            is_revoked: false,
        });
    }

    /// One of the last four, so that a key is still tried after it has been revoked.
    fn pick(&self, dice: &Random) -> (usize, Key, bool) {
        let accounts = self.accounts.borrow();
        let at = (accounts.len() - 1).saturating_sub(one_of(dice, &[0, 0, 1, 1, 2, 2, 3]));
        (at, accounts[at].key.clone(), accounts[at].is_revoked)
    }

    async fn replace_a_key(&self, dice: &Random) {
        let (world, process, (at, key, _)) =
            (self.world, self.world.process(dice), self.pick(dice));
        let request =
            process.function.call(format!("DELETE /api/keys/{}", key.id)).key(&world.admin);
        if world.ask(&process, request).await.status == 200 {
            self.accounts.borrow_mut()[at].is_revoked = true;
        }
        self.add_key(&key).await;
    }

    async fn call(&self, dice: &Random) {
        let (process, key) = (self.world.process(dice), self.pick(dice));
        let doors =
            [Door::Verify, Door::Estimate, Door::Estimate, Door::ForwardAuth, Door::Authorizer];
        let door = one_of(dice, &[&doors[..], &layers(&key.1, dice)].concat());
        self.knock(&door, &process, key, dice).await;
    }

    /// Several requests reach one process's layers at once, so that they are gathered.
    async fn crowd(&self, dice: &Random) {
        let (process, mut knocks) = (self.world.process(dice), Vec::new());
        for _ in 0..5 {
            let (key, dice) = (self.pick(dice), fork(dice));
            let (door, process) = (one_of(&dice, &layers(&key.1, &dice)), &process);
            knocks.push(async move { self.knock(&door, process, key, &dice).await });
        }
        self.world.outcomes.add("crowd", 1);
        join_all(knocks).await;
    }

    async fn knock(&self, door: &Door, process: &Process, key: (usize, Key, bool), dice: &Random) {
        let (world, (at, key, was_revoked)) = (self.world, key);
        let cost = one_of(dice, &[1, 2, 50, 50_000]);
        match door.knock(world, process, &key, cost).await {
            Told::Served(verdict) => {
                assert!(!was_revoked, "a revoked key was served by {door:?}");
                let cost = match verdict["receipt"].as_str() {
                    Some(receipt) => self.settle(receipt, dice).await,
                    None => cost,
                };
                let served = &mut self.accounts.borrow_mut()[at].served;
                *served = [served[0] + 1, served[1] + u64::from(cost)];
            }
            Told::Died => self.accounts.borrow_mut()[at].died.push(cost.into()),
            Told::Refused(status) => world.outcomes.add(&format!("refused {status}"), 1),
            Told::NotServed => {}
        }
    }

    /// Sends the true cost until that is acknowledged, and sometimes once more. Gives that cost.
    async fn settle(&self, receipt: &str, dice: &Random) -> u32 {
        let (world, cost) = (self.world, one_of(dice, &[0, 2, 70]));
        loop {
            let process = world.process(dice);
            let reply =
                world.ask(&process, world.settle_on(&process.function, receipt, cost)).await;
            if !is_unsure(&reply) && reply.ok()["cost"] == cost && dice.fraction() < 0.8 {
                world.outcomes.add("settled", 1);
                return cost;
            }
            world.think(dice, 200).await;
        }
    }

    /// A worker gets some of the backlog, in any order. What it does not finish stays, and so does some that it does.
    async fn work(&self, dice: &Random) {
        let (world, process) = (self.world, self.world.process(dice));
        // How many images there are depends on the gate's path, which must not change the clients' choices.
        let dice = fork(dice);
        let mut batch: Vec<_> = {
            let mut backlog = self.backlog.borrow_mut();
            backlog.extend(world.take_changes());
            backlog.extract_if(.., |_| dice.fraction() < 0.3).collect()
        };
        batch.sort_by_cached_key(|_| dice.base62(4));
        let worker = UsageWorker::new(process.function.services.clone(), Duration::ZERO);
        let fate = world.serve(&process, worker.invoke(&stream_event(&batch).to_string())).await;
        let finished = matches!(fate, Fate::Answered(Ok(())));
        world.outcomes.add(if finished { "copied" } else { "worker failed" }, 1);
        batch.retain(|_| !finished || dice.fraction() < 0.2);
        self.backlog.borrow_mut().extend(batch);
    }

    fn tenant(&self) -> String {
        self.accounts.borrow()[0].key.tenant.clone()
    }

    async fn final_days(&self) -> Vec<Value> {
        let history = self.world.history(&self.tenant(), "from=2030-01-01").await;
        history["days"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|day| day["final"] == true)
            .cloned()
            .collect()
    }

    /// Each key's history and balance, and the tenant's limit, are at what was served. Only a process that died, or a
    /// debt that was logged and never paid, can add to them. The records add up to the history with no such excuse.
    async fn compare(&self) {
        let (world, tenant, accounts) = (self.world, self.tenant(), self.accounts.take());
        let extras = |meter: &str, died: &[u64]| {
            let unpaid = world.unpaid_debts().into_iter().filter(|debt| debt.meter == meter);
            sums_of_some(unpaid.map(|debt| debt.cost).chain(died.iter().copied()))
        };
        let check_credits = |what: &str, billed: u64, served: u64, extras: &BTreeSet<[u64; 2]>| {
            let is_right = extras.iter().any(|extra| billed == served + extra[1]);
            assert!(is_right, "{what}: {billed} billed, {served} served, {extras:?} excused");
        };
        for Account { key, served, died, .. } in &accounts {
            let history =
                world.history(&tenant, &format!("from=2030-01-01&keyId={}", key.id)).await;
            let billed = ["requests", "credits"].map(|it| history["total"][it].as_u64().unwrap());
            let extras = extras(&key.id, died);
            let is_right =
                extras.iter().any(|extra| billed == [0, 1].map(|at| served[at] + extra[at]));
            assert!(
                is_right,
                "{}: {billed:?} billed, {served:?} served, {extras:?} excused",
                key.id
            );
            check_credits(&key.id, BALANCE - world.credits(key).await, served[1], &extras);
        }
        let summary = world.summary(&tenant, "by=key&from=2030-01-01").await;
        assert_eq!(summary["unlisted"], json!({ "requests": 0, "credits": 0 }), "{summary}");
        let served = accounts.iter().map(|account| account.served[1]).sum();
        let died: Vec<_> = accounts.iter().flat_map(|account| account.died.clone()).collect();
        check_credits(
            "the tenant's limit",
            world.used(&tenant).await[1],
            served,
            &extras(&tenant, &died),
        );
    }
}

pub fn layers(key: &Key, dice: &Random) -> [Door; 3] {
    // Few enough names that some requests are replays.
    let name = format!("{}-{}", key.id, one_of(dice, &[1, 2, 3, 4]));
    [Door::Layer, Door::Once(name.clone()), Door::OnceInTwoLayers(name)]
}

/// The requests and credits of each selection from these requests, so that a costly one cannot excuse a cheap one.
pub fn sums_of_some(costs: impl Iterator<Item = u64>) -> BTreeSet<[u64; 2]> {
    costs.fold(BTreeSet::from([[0, 0]]), |sums, cost| {
        sums.iter().flat_map(|sum| [*sum, [sum[0] + 1, sum[1] + cost]]).collect()
    })
}
