//! One tenant at 10,000 checks a second, under DynamoDB's limits, with the worker running. On the way it loses a key to a
//! revocation, and then runs into its quota.
//!
//! `make bench` runs it for longer, and reads the figures that it prints.
//!
//! Exactly the quota must be admitted, and nothing after the revocation. Nothing may be throttled.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::{join, join_all, join3};
use futures_util::{Stream, StreamExt, stream};
use keyward_auth::layer::Peer;
use keyward_core::random::Random;
use keyward_core::time::{MILLISECOND, SECOND};
use keyward_manage::usage::worker::UsageWorker;
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until};
use tower::{Layer, ServiceExt, service_fn};

use crate::harness::{Key, stream_event};
use crate::runner::{Scenario, setting};
use crate::world::{Fate, Process, Weather, World, one_of};

/// Through the tower layer, which gathers the checks itself.
pub const LAYER: Scenario = Scenario {
    name: "hot_layer",
    settings: &[("KEYWARD_SPECULATION", "true")],
    adjust: |_| Weather { delay: 5, ..Weather::default() },
    play: |world| Box::pin(play(world, false)),
    quick_seeds: 1,
    must_meet: &["most write units"],
};

/// Through verify and verify-batch, from backends that gather as the SDKs do.
pub const SDK: Scenario =
    Scenario { name: "hot_sdk", play: |world| Box::pin(play(world, true)), ..LAYER };

const PER_SECOND: u32 = 10_000;
const KEYS: usize = 25;
const PROCESSES: u32 = 8;
const PACE: Duration = Duration::from_millis(20);

struct Run<'a> {
    world: &'a World,
    /// The first is revoked.
    keys: Vec<Key>,
    end: Instant,
    is_revoked: Cell<bool>,
    /// Each check's status, and how long it took.
    answers: RefCell<Vec<(u16, Duration)>>,
}

/// A check that waits for its backend's next batch, and the way to tell it its status.
type Waiting = (Value, oneshot::Sender<u16>);

async fn play(world: &World, is_remote: bool) {
    let span = SECOND * setting("KEYWARD_HOT_SECONDS").unwrap_or(2);
    let max = span.as_secs() * u64::from(PER_SECOND) * 8 / 10;
    let limits = json!([
        { "name": "calls", "per": "month", "max": max },
        { "name": "tokens", "per": "month", "unit": "credits", "max": 1_000_000_000 },
        { "name": "burst", "per": "second", "max": 2 * PER_SECOND },
    ]);
    world.tier("hot", json!({ "rateLimit": 30_000, "limits": limits })).await;
    let mut keys = vec![world.key(json!({ "tier": "hot" })).await];
    while keys.len() < KEYS {
        keys.push(world.sibling(&keys[0], json!({})).await);
    }
    let (is_revoked, answers) = Default::default();
    let run = Run { world, keys, end: Instant::now() + span, is_revoked, answers };
    let all = async |_, dice: &Random| {
        let backends = (0..PROCESSES).map(async |_| match is_remote {
            true => run.backend(&world.new_process(), dice).await,
            false => run.service(&world.new_process(), dice).await,
        });
        join3(join_all(backends), run.revoke(span.mul_f64(0.4)), run.work()).await;
    };
    world.clients(1, all).await;
    world.catch_up().await;

    let mut answers = run.answers.take();
    answers.sort_by_key(|(_, took)| *took);
    let count = |status| answers.iter().filter(|it| it.0 == status).count() as u64;
    let figures = json!({
        "checks": answers.len(),
        "throttled": world.outcomes.count("hot item"),
        "p50_ms": answers[answers.len() / 2].1.as_millis(),
        "p99_ms": answers[answers.len() * 99 / 100].1.as_millis(),
        "most_write_units_a_second": world.outcomes.count("most write units"),
    });
    println!("figures of {}: {figures}", if is_remote { "sdk" } else { "layer" });
    let tenant = &run.keys[0].tenant;
    assert_eq!((count(200), world.used(tenant).await[0]), (max, max));
    assert!(count(401) > 0 && count(429) > max / 10, "it met neither the revocation nor the quota");
    assert_eq!(count(200) + count(401) + count(429), answers.len() as u64);
    assert_eq!(world.history(tenant, "").await["total"]["requests"], max);
    assert_eq!(
        world.summary(tenant, "by=key").await["unlisted"],
        json!({ "requests": 0, "credits": 0 })
    );
    // In a short run, the cold start and the batches that meet the quota are more than a hundredth.
    let p95 = answers[answers.len() * 95 / 100].1;
    assert!(figures["throttled"] == 0 && p95 <= MILLISECOND * 40, "{p95:?} {figures}");
}

impl Run<'_> {
    /// Has `check` answer one process's share of the traffic. It gets a key's number and a cost, and gives a status.
    async fn serve(&self, dice: &Random, check: impl AsyncFn(usize, u32) -> u16) {
        let timed = async |()| {
            let (key, cost) =
                ((dice.fraction() * KEYS as f64) as usize, one_of(dice, &[1, 2, 17, 250]));
            let (began, is_dead) = (Instant::now(), key == 0 && self.is_revoked.get());
            let status = check(key, cost).await;
            assert!(!is_dead || status != 200, "a revoked key was admitted");
            self.answers.borrow_mut().push((status, began.elapsed()));
        };
        self.arrivals(dice).for_each_concurrent(None, timed).await;
    }

    /// At random moments, whether or not earlier requests have been answered.
    fn arrivals(&self, dice: &Random) -> impl Stream<Item = ()> {
        let gap = || (SECOND * PROCESSES / PER_SECOND).mul_f64(-libm::log(1.0 - dice.fraction()));
        let times = std::iter::successors(Some(Instant::now()), move |last| Some(*last + gap()));
        stream::iter(times.take_while(|at| *at < self.end)).then(sleep_until)
    }

    async fn service(&self, process: &Process, dice: &Random) {
        let guard = process.keyward.require([""; 0]).cost(|head| *head.extensions.get().unwrap());
        let guarded = guard.layer(service_fn(async |_: http::Request<()>| {
            Ok::<_, Infallible>(http::Response::new(String::new()))
        }));
        let check = async |key: usize, cost: u32| {
            let request = http::Request::get("/").header("x-api-key", &self.keys[key].secret);
            let peer = Peer(address(key).parse::<IpAddr>().unwrap());
            let Ok(response) = guarded
                .clone()
                .oneshot(request.extension(peer).extension(cost).body(()).unwrap())
                .await;
            response.status().as_u16()
        };
        self.serve(dice, check).await;
    }

    async fn backend(&self, keyward: &Process, dice: &Random) {
        let (line, mut waiting) = mpsc::unbounded_channel::<Waiting>();
        let unanswered = &Cell::new(0);
        let send = async |checks: &[Value]| {
            let Fate::Answered(verdicts) = self.world.check(keyward, checks).await else {
                panic!()
            };
            unanswered.set(unanswered.get() - checks.len());
            verdicts
                .into_iter()
                .map(|it| it.map_or(503, |it| it["status"].as_u64().unwrap() as u16))
        };
        let send = &send;
        let check = async move |key: usize, cost: u32| {
            let asked = json!({
                "key": self.keys[key].secret,
                "ip": address(key),
                "cost": cost,
                "route": one_of(dice, &["GET /v1/orders", "GET /v1/orders/{id}", "POST /v1/chat/completions"]),
                "tag": "small-model",
                "chargeId": dice.base62(22),
            });
            if unanswered.replace(unanswered.get() + 1) == 0 {
                return send(&[asked]).await.next().unwrap();
            }
            let (answer, status) = oneshot::channel();
            line.send((asked, answer)).unwrap();
            status.await.unwrap()
        };
        let batches = stream::unfold((&mut waiting, Instant::now()), async |(waiting, due)| {
            sleep_until(due).await;
            let mut batch = Vec::new();
            (waiting.recv_many(&mut batch, 100).await > 0)
                .then(|| (batch, (waiting, Instant::now() + PACE)))
        });
        let sending = batches.for_each_concurrent(None, async |batch| {
            let (checks, answers): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            send(&checks)
                .await
                .zip(answers)
                .for_each(|(status, answer)| answer.send(status).unwrap());
        });
        join(self.serve(dice, check), sending).await;
    }

    async fn revoke(&self, after: Duration) {
        sleep(after).await;
        let request =
            self.world.new_process().function.call(format!("DELETE /api/keys/{}", self.keys[0].id));
        request.key(&self.world.admin).await.ok();
        self.is_revoked.set(true);
    }

    /// At this rate, Lambda's 6 MB of records fill in about half a second.
    async fn work(&self) {
        let worker = UsageWorker::new(self.world.new_process().function.services, Duration::ZERO);
        while Instant::now() < self.end {
            sleep(MILLISECOND * 500).await;
            worker.invoke(&stream_event(&self.world.take_changes()).to_string()).await.unwrap();
        }
    }
}

fn address(key: usize) -> String {
    format!("203.0.113.{}", 100 + key)
}
