//! Some meters of a batch stop answering. Only their own checks fail, and nothing stays counted for those.

use serde_json::{Value, json};

use crate::harness::{Key, WRONG_KEY};
use crate::runner::Scenario;
use crate::world::{Fate, Weather, World};

pub const SCENARIO: Scenario = Scenario {
    name: "slow_meters",
    settings: &[("KEYWARD_SPECULATION", "true")],
    adjust: |_| Weather { latency: 4, ..Weather::default() },
    play: |world| Box::pin(play(world)),
    quick_seeds: 1,
    must_meet: &["debt"],
};

async fn play(world: &World) {
    for is_tenants in [false, true] {
        world.clients(1, async |_, _| with_two_slow(world, is_tenants).await).await;
    }
}

/// One slow meter is met in the first round trip, and the other later, since the process has not seen its key.
async fn with_two_slow(world: &World, is_tenants: bool) {
    let (process, mut keys) = (world.new_process(), Vec::new());
    for _ in 0..4 {
        keys.push(world.customer(json!([{ "name": "cap", "per": "total", "max": 1_000 }])).await);
    }
    let [slow, sound, revoked, cold] = &keys[..] else { unreachable!() };
    let check = |key: &Key| json!({ "key": key.secret, "chargeId": "an-id-that-the-caller-gave" });
    world.check(&process, &[slow, sound, revoked].map(check)).await;
    world.revoke(revoked).await;
    world.stall_meters([if is_tenants { &slow.tenant } else { &slow.id }, &cold.tenant]);

    let mut checks = keys.iter().map(check).collect::<Vec<_>>();
    checks.extend([
        json!({ "key": WRONG_KEY, "ip": "203.0.113.7" }),
        json!({ "key": sound.secret, "scopes": ["a:b"] }),
    ]);
    let Fate::Answered(verdicts) = world.check(&process, &checks).await else { panic!() };
    let codes: Value = verdicts.iter().map(|it| it.as_ref().map(|it| it["code"].clone())).collect();
    assert_eq!(
        codes,
        json!([null, "VALID", "API_KEY_REVOKED", null, "API_KEY_INVALID", "INSUFFICIENT_SCOPE"])
    );
    let audit =
        world.as_admin(format!("GET /api/audit?type=auth.failed&keyId={}", revoked.id)).await;
    assert_eq!(audit.ok()["entries"][0]["count"], 1);

    process.outlives(keyward_core::time::MINUTE).await;
    world.catch_up().await;
    for (key, served) in keys.iter().zip([1, 2, 1, 0]) {
        let history = world.history(&key.tenant, "").await["total"]["requests"].take();
        assert_eq!((world.used(&key.tenant).await, history), (vec![served], json!(served)));
    }
}
