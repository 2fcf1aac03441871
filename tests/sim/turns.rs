//! A batch in which only some checks have a token's meter to debit. Each meter is still written once.

use std::collections::BTreeMap;

use serde_json::json;

use crate::runner::Scenario;
use crate::tokens::Budget;
use crate::world::{Fate, Weather, World};

pub const SCENARIO: Scenario = Scenario {
    name: "turns",
    // Early debits are sent all at once, and take no turns.
    settings: &[("KEYWARD_SPECULATION", "false")],
    adjust: |_| Weather::default(),
    play: |world| Box::pin(play(world)),
    quick_seeds: 1,
    must_meet: &["batch"],
};

async fn play(world: &World) {
    let key = world.customer(json!([{ "name": "calls", "per": "month", "max": 100 }])).await;
    let token = Budget::of(world, &key, 10).await.token;
    let checks = [&token, &key, &token, &key].map(|it| json!({ "key": it.secret }));
    world.catch_up().await;

    let Fate::Answered(verdicts) = world.check(&world.new_process(), &checks).await else {
        panic!("no answer")
    };
    let used = verdicts.iter().flatten().map(|it| it["limits"][0]["used"].as_u64().unwrap());
    assert_eq!(used.collect::<Vec<_>>(), [1, 2, 3, 4]);
    let mut writes = BTreeMap::<_, usize>::new();
    for image in world.take_changes() {
        let name = image["pk"]["S"].as_str().unwrap();
        if name.contains(&key.id) || name.contains(&key.tenant) {
            *writes.entry(name.to_owned()).or_default() += 1;
        }
    }
    assert!(writes.values().eq(&[1; 3]), "{writes:?}");
}
