//! A check that its tenant has no room for, so that its key's debit must go again, while its function freezes or is cut
//! off from the store. Its backend refunds it by id unless it got a verdict. It is undone exactly once.

use std::time::Duration;

use futures_util::future::join;
use keyward_core::random::Random;
use keyward_core::time::MILLISECOND;
use serde_json::json;
use tokio::time::sleep;

use crate::harness::{Key, Reply};
use crate::runner::Scenario;
use crate::world::{Process, Weather, World};

pub const SCENARIO: Scenario = Scenario {
    name: "lost",
    settings: &[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")],
    adjust: |_| Weather { latency: 4, ..Weather::default() },
    play: |world| Box::pin(play(world)),
    quick_seeds: 1,
    must_meet: &["debt", "refunded record"],
};

const ID: &str = "a-charge-that-was-lost";

async fn play(world: &World) {
    world.outcomes.add("scripted fault", 1);
    for passes in 0..4 {
        for beside in [0, 1] {
            world.clients(1, async |_, dice| frozen(world, passes, beside, dice).await).await;
        }
    }
    for after in 0..10 {
        world.clients(1, async |_, dice| cut_off(world, after, dice).await).await;
    }
}

/// The function wakes, and gives its debits back, once the worker has had this many passes at the refund. The checks
/// `beside` it in its batch are not refunded, so they must still be given back.
async fn frozen(world: &World, passes: usize, beside: usize, dice: &Random) {
    let process = world.process(dice);
    let key = with_no_room_left(world, &process).await;
    let mut checks = vec![json!({ "key": key.secret, "cost": 7, "chargeId": ID })];
    checks.extend(vec![json!({ "key": key.secret }); beside]);
    _ = join(world.check(&process, &checks), async {
        sleep(MILLISECOND).await;
        process.freeze(Duration::from_secs(8));
        sleep(Duration::from_secs(5)).await;
        refund(world, &key, 5).await;
        for _ in 0..passes {
            world.feed(&world.take_changes()).await;
        }
    })
    .await;
    world.calm_down().await;
    assert_not_billed(world, &key).await;
}

/// The function's calls are lost from `after` milliseconds into the check, and it dies once it has answered.
async fn cut_off(world: &World, after: u32, dice: &Random) {
    let process = world.process(dice);
    let key = with_no_room_left(world, &process).await;
    let (reply, ()) = join(check(world, &process, &key), async {
        sleep(MILLISECOND * after).await;
        world.lose_calls(true);
    })
    .await;
    process.kill();
    world.lose_calls(false);
    if reply.status == 503 {
        refund(world, &key, 2).await;
    }
    assert_not_billed(world, &key).await;
}

/// `process` has seen the limit with room, and another has filled it since.
async fn with_no_room_left(world: &World, process: &Process) -> Key {
    let limit = json!({ "name": "cap", "per": "total", "unit": "credits", "max": 100 });
    let key = world.customer(json!([limit])).await;
    let first = world.verify_on(&process.function, &key, json!({ "cost": 20 }));
    assert_eq!(world.ask(process, first).await.ok()["valid"], true);
    assert_eq!(world.verdict(&key, json!({ "cost": 80 })).await["valid"], true);
    key
}

async fn check(world: &World, process: &Process, key: &Key) -> Reply {
    let asked = json!({ "cost": 7, "chargeId": ID });
    world.ask(process, world.verify_on(&process.function, key, asked)).await
}

async fn refund(world: &World, key: &Key, seconds_ago: u32) {
    let body = json!({ "chargeId": ID, "secondsAgo": seconds_ago, "keyId": key.id });
    world.refund(body).await.data(202);
}

async fn assert_not_billed(world: &World, key: &Key) {
    world.catch_up().await;
    let records = world.charges(&key.tenant, "").await;
    world.outcomes.add("refunded record", records.len() - 2);
    let history = world.history(&key.tenant, "").await;
    assert_eq!(history["total"], json!({ "requests": 2, "credits": 100 }), "{records:?}");
    assert_eq!(world.used(&key.tenant).await, [100]);
}
