//! A store that stalls, and a client that hangs up, at every moment of a warm check and through every door. Each
//! leaves the limit and the history at what was served.

pub mod meters;

use std::time::Duration;

use keyward_core::random::Random;
use keyward_core::time::MILLISECOND;
use serde_json::json;
use tokio::time::{Instant, timeout};

use crate::doors::{Door, Told};
use crate::harness::Key;
use crate::runner::Scenario;
use crate::world::{Weather, World};

pub const SCENARIO: Scenario = Scenario {
    name: "stalls",
    settings: &[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")],
    adjust: |_| Weather { latency: 4, hold: 10, ..Weather::default() },
    play: |world| Box::pin(play(world)),
    quick_seeds: 1,
    must_meet: &["debt", "dropped", "served in spite of it"],
};

/// Longer than the gate's deadline.
const STALL: Duration = Duration::from_millis(2_700);

async fn play(world: &World) {
    let name = |name: &str| name.to_owned();
    let doors = [
        Door::Verify,
        Door::Estimate,
        Door::ForwardAuth,
        Door::Authorizer,
        Door::Layer,
        Door::Once(name("a")),
        Door::OnceInTwoLayers(name("b")),
    ];
    for door in doors {
        world.clients(1, async |_, dice| stall(world, &door, dice).await).await;
        world.clients(1, async |_, dice| hang_up(world, &door, dice).await).await;
    }
    overload(world).await;
}

async fn stall(world: &World, door: &Door, dice: &Random) {
    let key = world
        .customer(json!([{ "name": "cap", "per": "total", "unit": "credits", "max": 100 }]))
        .await;
    let (revoked, process) = (world.sibling(&key, json!({})).await, world.process(dice));
    for key in [&key, &revoked] {
        assert!(matches!(Door::Verify.knock(world, &process, key, 1).await, Told::Served(_)));
    }
    world.revoke(&revoked).await;
    for (key, cost) in [(&key, 90), (&key, 90), (&key, 90), (&revoked, 1)] {
        world.stall_writes(STALL);
        let started = Instant::now();
        let told = door.knock(world, &process, key, cost).await;
        assert!(matches!(told, Told::NotServed), "{door:?}: {told:?}");
        assert!(started.elapsed() < STALL, "{door:?} answered after {:?}", started.elapsed());
        world.calm_down().await;
    }
    assert_billed(world, &key, [2, 2], door).await;
    assert!(matches!(door.knock(world, &process, &key, 98).await, Told::Served(_)), "{door:?}");
}

async fn hang_up(world: &World, door: &Door, dice: &Random) {
    let key = world
        .customer(json!([{ "name": "cap", "per": "total", "unit": "credits", "max": 1_000 }]))
        .await;
    let (process, mut served) = (world.process(dice), 0);
    world.outcomes.add("scripted fault", 1);
    for after in 0..20 {
        // A new name each time, so that none is a replay.
        let door = match door {
            Door::Once(_) => Door::Once(after.to_string()),
            Door::OnceInTwoLayers(_) => Door::OnceInTwoLayers(after.to_string()),
            other => other.clone(),
        };
        let before = world.outcomes.count("handler began");
        let knock = door.knock(world, &process, &key, 7);
        let is_served = match timeout(MILLISECOND * (38 - 2 * after), knock).await {
            Ok(told) => matches!(told, Told::Served(_)),
            Err(_) => {
                let began = world.outcomes.count("handler began") > before;
                world.outcomes.add(if began { "served in spite of it" } else { "dropped" }, 1);
                began
            }
        };
        served += u64::from(is_served);
    }
    world.calm_down().await;
    assert_billed(world, &key, [served, 7 * served], door).await;
}

/// Debts must not add much to the load on a store that is already too slow.
async fn overload(world: &World) {
    const CHECKS: usize = 100;
    let key = world
        .customer(json!([{ "name": "cap", "per": "total", "unit": "credits", "max": 1_000 }]))
        .await;
    let process = world.process(&Random::seeded(0));
    assert!(matches!(Door::Verify.knock(world, &process, &key, 1).await, Told::Served(_)));
    let before = world.outcomes.count("update");
    world.stall_writes(Duration::from_secs(15));
    let client = async |n, _: &Random| {
        if n < CHECKS {
            assert!(matches!(Door::Verify.knock(world, &process, &key, 1).await, Told::NotServed));
        } else {
            tokio::time::sleep(Duration::from_secs(15)).await;
        }
    };
    world.clients(CHECKS + 1, client).await;
    let updates = world.outcomes.count("update") - before;
    assert!(updates < 10 * CHECKS, "{updates} updates");
    world.calm_down().await;
    assert_billed(world, &key, [1, 1], &Door::Verify).await;
}

/// Asserts the tenant's history, and that its limit agrees.
async fn assert_billed(world: &World, key: &Key, [requests, credits]: [u64; 2], door: &Door) {
    world.catch_up().await;
    let history = world.history(&key.tenant, "").await;
    let billed = json!([
        history["total"]["requests"],
        history["total"]["credits"],
        world.used(&key.tenant).await
    ]);
    assert_eq!(billed, json!([requests, credits, [credits]]), "{door:?}");
}
