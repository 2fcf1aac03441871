//! Generated checks go to one deployment as batches, and to its twin one by one. Both must answer and store the same.

use std::collections::BTreeMap;

use keyward_store::Table;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use crate::harness::{Key, WRONG_KEY};
use crate::runner::{generated, on_paused_time};
use crate::world::{Mode, Outcomes, World};

const KEYS: usize = 11;
const TOKENS: usize = 6;
const ORIGINS: [&str; 2] = ["https://app.example", "https://shop.example"];
/// The first two share a lockout.
const ADDRESSES: [&str; 4] = ["2001:db8::1", "2001:db8::2", "203.0.113.7", "203.0.113.8"];

#[derive(Clone, Debug)]
struct Step {
    /// Milliseconds that pass first.
    wait: i64,
    revoked: Option<usize>,
    /// Each with the number of its key or token.
    checks: Vec<(usize, Value)>,
}

#[test]
fn a_batch_gives_the_verdicts_counters_lockouts_and_records_of_its_checks_sent_one_by_one() {
    let codes = Outcomes::default();
    let runs =
        (any::<bool>(), select(&["failures", "guesses"][..]), prop::collection::vec(step(), 1..5));
    let outcome = generated(24, 30).run(&runs, |(speculates, counts, steps)| {
        let twins = [true, false].map(|is_batched| {
            on_paused_time("twins", async || play(speculates, counts, &steps, is_batched).await)
                .unwrap()
        });
        for (batched, single) in twins[0].iter().zip(&twins[1]) {
            prop_assert_eq!(batched, single);
            batched["code"]
                .as_str()
                .or(batched["error"]["code"].as_str())
                .inspect(|it| codes.add(it, 1));
        }
        prop_assert_eq!(twins[0].len(), twins[1].len());
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    let expected = "VALID VALIDATION_FAILED API_KEY_INVALID API_KEY_REVOKED INSUFFICIENT_SCOPE IP_NOT_ALLOWED \
        FEATURE_NOT_IN_TIER AUTH_RATE_LIMITED RATE_LIMIT_EXCEEDED CREDITS_EXHAUSTED QUOTA_EXCEEDED \
        TOKEN_EXPIRED ORIGIN_NOT_ALLOWED";
    expected.split(' ').for_each(|code| assert!(codes.count(code) > 0, "no {code} in {codes:?}"));
}

fn step() -> impl Strategy<Value = Step> {
    let odd = select(vec![
        json!({ "scopes": ["geo:write"] }),
        json!({ "feature": "batch" }),
        json!({ "feature": "batch", "tag": "nightly" }),
        json!({ "feature": "unsold" }),
        json!({ "estimate": true }),
        json!({ "chargeId": "an-id-that-the-caller-gave" }),
        json!({ "key": WRONG_KEY }),
        json!({ "key": "another-wrong-key-0001" }),
        json!({ "key": null }),
        json!({ "keyId": null }),
        json!({ "count": false }),
        json!({ "count": false, "estimate": true }),
        json!({ "origin": ORIGINS[1] }),
        json!({ "origin": null }),
        json!({ "ip": null }),
        json!({ "cost": -1 }),
    ]);
    let fields = (
        0..KEYS + TOKENS,
        select(&ADDRESSES[..]),
        select(&[0, 1, 1, 2, 9][..]),
        prop::option::of(odd),
    );
    let check = fields.prop_map(|(key, ip, cost, odd)| {
        let mut check =
            json!({ "ip": ip, "cost": cost, "route": "GET /orders", "origin": ORIGINS[0] });
        odd.iter()
            .flat_map(|it| it.as_object().unwrap())
            .for_each(|(name, it)| check[name] = it.clone());
        (key, check)
    });
    let waits = select(&[0, 3, 1_000, 60_000, 86_400_000][..]);
    (waits, prop::option::weighted(0.4, 0..KEYS), prop::collection::vec(check, 2..=100))
        .prop_map(|(wait, revoked, checks)| Step { wait, revoked, checks })
}

/// Gives every verdict, and then all that is stored.
async fn play(speculates: bool, counts: &str, steps: &[Step], is_batched: bool) -> Vec<Value> {
    let settings = [("KEYWARD_PUBLIC_TIER", "true"), ("KEYWARD_LOCKOUT_COUNTS", counts)];
    let world = World::start(0, Mode::Alone { speculates }, &settings, |it| it).await;
    let (keys, mut seen) = (customers(&world).await, Vec::new());
    let presented = [keys.clone(), tokens(&world, &keys).await].concat();
    for Step { wait, revoked, checks } in steps {
        world.sleep_until(world.now() + wait).await;
        if let Some(key) = revoked {
            world.as_admin(format!("DELETE /api/keys/{}", keys[*key].id)).await.ok();
        }
        let mut asked: Vec<_> = checks.iter().map(|(_, check)| check.clone()).collect();
        for (check, (key, _)) in asked.iter_mut().zip(checks) {
            let (fields, key) = (check.as_object_mut().unwrap(), &presented[*key]);
            match fields.get_mut("keyId") {
                Some(id) => *id = json!(key.id),
                None => _ = fields.entry("key").or_insert(json!(key.secret)),
            }
        }
        if is_batched {
            seen.extend(world.verdicts(&asked).await);
            continue;
        }
        for check in asked {
            let reply = world.as_admin("POST /api/keys/verify").json(check).await;
            seen.push(match reply.code() {
                None => reply.ok(),
                Some(code) => json!({ "valid": false, "error": { "code": code, "message": reply.json["detail"] } }),
            });
        }
    }
    // A process writes the counts of a flood of refusals beside its later requests.
    world.sleep_until(world.now() + 6_000).await;
    for _ in 0..KEYS {
        world.limits(&keys[0].tenant).await;
    }
    world.catch_up().await;
    for key in &keys {
        let mut records =
            world.charges(&key.tenant, &format!("from=2030-01-01&keyId={}", key.id)).await;
        records.iter_mut().for_each(without_random_ids);
        records.sort_by_key(Value::to_string);
        seen.extend(records);
        seen.push(world.history(&key.tenant, &format!("from=2030-01-01&keyId={}", key.id)).await);
        seen.push(world.record(key).await["lastUsedAt"].take());
        seen.push(world.as_admin(format!("GET /api/keys/{}/usage", key.id)).await.ok());
        seen.push(world.limits(&key.tenant).await);
        seen.push(json!(world.in_packs(&key.tenant).await));
    }
    seen.extend(failures(&world));
    seen.iter_mut().for_each(without_random_ids);
    seen
}

/// Two tenants on a plan with small limits, of which one has packs, and one on a built-in tier.
async fn customers(world: &World) -> Vec<Key> {
    let limits = json!([
        { "name": "burst", "per": "second", "max": 30 },
        { "name": "tokens", "per": "day", "unit": "credits", "max": 40, "alerts": [100], "prepaid": true },
        { "name": "batches", "per": "month", "feature": "batch", "max": 4 },
        { "name": "watched", "per": "month", "max": 5, "soft": true },
    ]);
    let first = world.customer(limits).await;
    for credits in [12, 1, 30] {
        world.pack(&first.tenant, credits, None).await;
    }
    let mut keys = vec![
        world.key(json!({ "tier": "plan" })).await,
        world.key(json!({ "rateLimit": 6 })).await,
    ];
    for own in [
        json!({}),
        json!({ "rateLimit": 5 }),
        json!({ "credits": { "remaining": 12 } }),
        json!({ "ipAllowlist": [ADDRESSES[2]] }),
        json!({ "rateLimit": 4, "credits": { "remaining": 30 } }),
    ] {
        keys.push(world.sibling(&first, own).await);
    }
    // Two keys on one meter, with different maximums.
    keys.push(world.rotate(&keys[6], json!({ "graceSeconds": 604_800 })).await);
    world.patch_key(&keys[7], json!({ "rateLimit": 9 })).await;
    keys.push(world.sibling(&first, json!({ "allowedOrigins": [ORIGINS[0]] })).await);
    keys.extend([world.key(json!({ "scopes": ["keys:verify"] })).await, first]);
    assert_eq!(keys.len(), KEYS);
    keys
}

/// Tokens with credits, with an origin and with a short life, and one that has been altered.
async fn tokens(world: &World, keys: &[Key]) -> Vec<Key> {
    let mut tokens = Vec::new();
    for (key, terms) in [
        (2, json!({ "credits": 5, "subject": "ada" })),
        (3, json!({ "credits": 10 })),
        (4, json!({ "credits": 3, "scopes": [] })),
        (0, json!({ "allowedOrigins": [ORIGINS[0]], "subject": "bob" })),
        (1, json!({ "expiresIn": 10 })),
        (2, json!({})),
    ] {
        tokens.push(world.token(&keys[key], terms).await);
    }
    tokens[TOKENS - 1].secret.insert_str(60, "AAAA");
    tokens
}

/// Each IP address's failures by their time, and the audit entries.
fn failures(world: &World) -> Vec<Value> {
    let mut lockouts = BTreeMap::new();
    for item in world.items(Table::Counters) {
        let Some(name) = item["pk"]["S"].as_str().filter(|it| it.starts_with("LOCKOUT#")) else {
            continue;
        };
        let failures = item.as_object().unwrap().iter().filter(|(name, _)| name.starts_with('f'));
        let mut times: Vec<_> = failures.map(|(_, at)| at.to_string()).collect();
        times.sort();
        lockouts.insert(name.to_owned(), times);
    }
    let fields =
        ["type", "at", "ip", "keyId", "tenantId", "actor", "code", "subject", "route", "count"];
    let entries =
        world.items(Table::Failures).into_iter().map(|it| json!(fields.map(|name| &it[name])));
    let mut entries: Vec<_> = entries.collect();
    entries.sort_by_key(Value::to_string);
    entries.into_iter().chain([json!(lockouts)]).collect()
}

fn without_random_ids(value: &mut Value) {
    for pointer in ["/chargeId", "/receipt", "/body/requestId"] {
        if let Some(id) =
            value.pointer_mut(pointer).filter(|id| *id != "an-id-that-the-caller-gave")
        {
            *id = json!("random");
        }
    }
}
