//! Credentials of every kind that make, use and end each other, beside one customer's traffic.
//!
//! The model holds only what a client knows: what it asked for, and what was acknowledged. A 5xx leaves it unsure.
//!
//! No credential may work once its end is acknowledged, be refused without cause, or hold more than an admin gave. A
//! key's first token races its edit, rotation or revocation, and its tokens share its limits.

mod admins;
mod bounds;
mod connections;
mod edits;
mod exposed;
mod family;
mod holders;
mod members;
mod traffic;

use keyward_core::random::Random;

use self::family::Family;
use self::traffic::Traffic;
use crate::runner::Scenario;
use crate::world::World;

pub const SCENARIO: Scenario = Scenario {
    name: "credentials",
    settings: &[
        ("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0"),
        ("KEYWARD_WEBHOOK_ALLOW_CIDRS", "127.0.0.1"),
        ("ADMIN_API_KEYS", STATIC_ADMIN),
    ],
    adjust: |weather| weather,
    play: |world| Box::pin(play(world)),
    quick_seeds: 4,
    must_meet: &[
        "made Api",
        "made ReadOnly",
        "made Link",
        "made Portal",
        "made Master",
        "made Session",
        "made Device",
        "made Ticket",
        "made WriteToken",
        "token by OAuth",
        "Token: VALID",
        "Token: KEY_DISABLED",
        "Token: INSUFFICIENT_SCOPE",
        "Token: ORIGIN_NOT_ALLOWED",
        "Token: TOKEN_EXPIRED",
        "Token: API_KEY_REVOKED",
        "Public: VALID",
        "Public: ORIGIN_NOT_ALLOWED",
        "connected by Api",
        "connected by ConsentLink",
        "refreshes",
        "Connection: VALID",
        "Connection: KEY_DISABLED",
        "Connection: INSUFFICIENT_SCOPE",
        "Connection: API_KEY_REVOKED",
        "kept from an own route",
        "token under its key's limits",
        "cascades",
        "rotations",
        "webhook",
        "API_KEY_EXPIRED",
        "API_KEY_REVOKED",
        "REACH_EXCEEDED",
        "RATE_LIMIT_EXCEEDED",
        "CREDITS_EXHAUSTED",
        "DEPENDENCY_UNAVAILABLE",
        "held item",
        "conflict",
        "throttle",
        "short page",
        "unprocessed key",
    ],
};

/// They are a minute apart, so that credentials expire.
const ROUNDS: usize = 3;
/// Half of them send traffic, and half manage credentials.
const CLIENTS: usize = 8;
/// Each round, for a client of each half. Managing takes several times as many calls, so the two finish together.
const OPERATIONS_EACH: [usize; 2] = [40, 25];
const STATIC_ADMIN: &str = "a-static-admin-key-0123456789abcdef";

async fn play(world: &World) {
    let (traffic, family) = (Traffic::start(world).await, Family::start(world).await);
    for _ in 0..ROUNDS {
        let client = async |n: usize, dice: &Random| {
            for _ in 0..OPERATIONS_EACH[n % 2] {
                let process = world.process(dice);
                match n % 2 {
                    0 => traffic.operate(&process, dice).await,
                    _ => family.operate(&process, dice).await,
                }
                world.think(dice, 40).await;
            }
        };
        world.clients(CLIENTS, client).await;
        family.check_store();
        world.sleep_until(world.now() + 60_000).await;
    }
    world.calm_down().await;
    traffic.finish().await;
    family.finish().await;
}
