//! The three promises, over seeded operations that race each other through a store that keeps failing.
//!
//! The model holds only what a client knows: what it asked for, and what was acknowledged. A 5xx leaves it unsure.

mod admins;
mod bounds;
mod family;
mod holders;
mod members;
mod plans;
mod traffic;
mod usage;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::future::join_all;
use keyward_core::random::Random;
use keyward_store::Table;

use self::family::Family;
use self::traffic::Traffic;
use crate::harness::{Call, Calls, Fault, Injection, Receiver, Reply, Stack};

/// On the stack's clock. Each is 1,000 operations.
const MINUTES: usize = 10;
const QUICK_MINUTES: usize = 4;
/// Half of them send traffic, and half manage credentials.
const CLIENTS: usize = 8;
/// Each minute, for a client of each half. Managing takes several times as many calls, so the two finish together.
const OPERATIONS_EACH: [usize; 2] = [200, 50];
const OPERATIONS: usize = MINUTES * CLIENTS / 2 * (OPERATIONS_EACH[0] + OPERATIONS_EACH[1]);
const STATIC_ADMIN: &str = "a-static-admin-key-0123456789abcdef";

/// How often each thing happened, so that a run cannot pass by doing nothing.
#[derive(Default)]
struct Outcomes(Mutex<BTreeMap<String, usize>>);

#[test]
fn the_promises_hold_through_every_fault() {
    println!("{:?}", run(7, QUICK_MINUTES));
}

#[test]
fn shared_limits_hold_through_every_fault() {
    println!("{:?}", plans::run(7));
}

#[test]
fn the_history_holds_through_every_fault() {
    println!("{:?}", usage::run(7));
}

#[test]
#[ignore = "`make soak` runs it"]
fn the_history_holds_for_many_seeds() {
    for_many_seeds(usage::run, usage::OPERATIONS);
}

#[test]
#[ignore = "`make soak` runs it"]
fn the_promises_hold_for_many_seeds() {
    for_many_seeds(|seed| run(seed, MINUTES), OPERATIONS);
}

#[test]
#[ignore = "`make soak` runs it"]
fn shared_limits_hold_for_many_seeds() {
    for_many_seeds(plans::run, plans::OPERATIONS);
}

fn for_many_seeds(run: fn(u64) -> BTreeMap<String, usize>, operations: usize) {
    let seeds = std::env::var("KEYWARD_SEEDS").expect("KEYWARD_SEEDS, such as 0..100");
    let (first, end) = seeds.split_once("..").expect("KEYWARD_SEEDS, such as 0..100");
    let (first, end): (u64, u64) = (first.parse().unwrap(), end.parse().unwrap());
    let (next, failed, total) =
        (AtomicU64::new(first), Mutex::new(Vec::new()), Outcomes::default());
    let take_seeds = || {
        while let Some(seed) = Some(next.fetch_add(1, Ordering::Relaxed)).filter(|it| *it < end) {
            match std::panic::catch_unwind(|| run(seed)) {
                Ok(outcomes) => outcomes.iter().for_each(|(what, count)| total.add(what, *count)),
                Err(_) => {
                    println!("seed {seed} failed: make soak SEEDS={seed}..{}", seed + 1);
                    failed.lock().unwrap().push(seed);
                }
            }
        }
    };
    // A run spends most of its time waiting out retries.
    let at_once = 2 * std::thread::available_parallelism().unwrap().get();
    std::thread::scope(|scope| (0..at_once).for_each(|_| _ = scope.spawn(take_seeds)));
    println!("{} operations: {:?}", (end - first) as usize * operations, total.0.lock().unwrap());
    assert_eq!(failed.into_inner().unwrap(), [0; 0], "these seeds failed");
}

#[tokio::main(flavor = "current_thread")]
async fn run(seed: u64, minutes: usize) -> BTreeMap<String, usize> {
    let settings = [
        ("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0"),
        ("KEYWARD_WEBHOOK_ALLOW_CIDRS", "127.0.0.1"),
        ("ADMIN_API_KEYS", STATIC_ADMIN),
    ];
    let (stack, receiver) = (Stack::with(&settings).await, Receiver::accepting().await);
    let outcomes = Outcomes::default();
    let traffic = Traffic::start(&stack, &outcomes, &receiver).await;
    let family = Family::start(&stack, &outcomes).await;

    let faults = inject_faults(&stack, &Random::seeded(seed));
    let functions: Vec<_> = (0..4).map(|_| stack.impatient_function()).collect();
    for minute in 0..minutes {
        // Retries absorb nearly every other fault, so each minute begins with an outage that lasts until a client sees a 503.
        let seen = outcomes.count("DEPENDENCY_UNAVAILABLE");
        let outage = stack.proxy.inject_ahead(Calls::writes(), Fault::LoseReply);
        let client = async |n: usize| {
            let dice = Random::seeded((seed + 1) * 1_000 + (minute * CLIENTS + n) as u64);
            for step in 0..OPERATIONS_EACH[n % 2] {
                let function = &functions[(n + step) % functions.len()];
                match n % 2 {
                    0 => traffic.operate(function, &dice).await,
                    _ => family.operate(function, &dice).await,
                }
                if outcomes.count("DEPENDENCY_UNAVAILABLE") > seen {
                    outage.lift();
                }
            }
        };
        join_all((0..CLIENTS).map(client)).await;
        traffic.end_minute();
        family.check_store().await;
        stack.proxy.take_calls();
        stack.advance(60);
    }
    for (fault, injection) in faults {
        assert!(injection.hits() > 0, "{fault:?} never struck");
        injection.lift();
    }
    traffic.settle(&receiver).await;
    family.settle().await;
    outcomes.0.into_inner().unwrap()
}

fn inject_faults(stack: &Stack, dice: &Random) -> Vec<(Fault, Injection)> {
    let sometimes = |chance: f64, calls: Calls, fault| {
        let dice = dice.clone();
        (fault, stack.proxy.inject(calls.matching(move |_| dice.fraction() < chance), fault))
    };
    vec![
        sometimes(0.03, Calls::all(), Fault::Throttle),
        sometimes(0.03, Calls::all(), Fault::Refuse),
        sometimes(0.04, Calls::all(), Fault::LoseReply),
        sometimes(0.003, Calls::all(), Fault::Late),
        sometimes(0.05, Calls::writes(), Fault::Conflict),
        sometimes(0.03, Calls::to("BatchGetItem"), Fault::Unprocessed(Table::Keys)),
        sometimes(0.03, Calls::to("BatchGetItem"), Fault::Unprocessed(Table::Counters)),
        sometimes(0.3, Calls::to("Query"), Fault::ShortPage),
        sometimes(1.0, Calls::all().matching(Call::may_be_stale), Fault::Stale),
        sometimes(0.9, Calls::writes(), Fault::Contend),
    ]
}

impl Outcomes {
    fn add(&self, what: &str, count: usize) {
        *self.0.lock().unwrap().entry(what.to_owned()).or_default() += count;
    }

    fn noted(&self, reply: Reply) -> Reply {
        self.add(reply.code().unwrap_or("OK"), 1);
        reply
    }

    fn count(&self, what: &str) -> usize {
        self.0.lock().unwrap().get(what).copied().unwrap_or_default()
    }

    fn has(&self, what: &str) -> bool {
        self.count(what) > 0
    }

    fn assert_met(&self, wanted: impl IntoIterator<Item = impl AsRef<str>>) {
        for what in wanted {
            assert!(self.has(what.as_ref()), "the run never met {}", what.as_ref());
        }
    }
}

/// Whether the request may or may not have had its effect.
fn is_unsure(reply: &Reply) -> bool {
    matches!(reply.code(), Some("DEPENDENCY_UNAVAILABLE" | "IDEMPOTENCY_IN_PROGRESS"))
}

fn one_of<T: Clone>(dice: &Random, choices: &[T]) -> T {
    choices[(dice.fraction() * choices.len() as f64) as usize].clone()
}
