//! A consent that is sent several times at once, while the key that it rests on is revoked.
//!
//! A link makes at most one connection. None outlives its key or a cascade, and no consent is refused without cause.

use std::cell::RefCell;

use futures_util::future::{join, join_all};
use keyward_core::random::Random;

use super::{Customer, SETTINGS, ask, insist, is_invalid_grant, offer, stored};
use crate::harness::connections::{Application, Connected};
use crate::runner::Scenario;
use crate::world::{World, one_of};

pub const SCENARIO: Scenario = Scenario {
    name: "consents",
    settings: SETTINGS,
    adjust: |weather| weather,
    play: |world| Box::pin(play(world)),
    quick_seeds: 3,
    must_meet: &[
        "link used once",
        "consent before the revocation",
        "consent after the revocation",
        "connection ended with its maker",
    ],
};

/// What came of one customer's consents.
struct Attempt {
    customer: Customer,
    /// Whether its maker was revoked with a cascade, if it was revoked.
    cascade: Option<bool>,
    connected: Vec<Connected>,
}

async fn play(world: &World) {
    let (application, attempts) = (offer(world).await, RefCell::new(Vec::new()));
    let client = async |n: usize, dice: &Random| {
        for _ in 0..3 {
            let attempt = race(world, dice, &application, n.is_multiple_of(2)).await;
            attempts.borrow_mut().push(attempt);
        }
    };
    world.clients(4, client).await;
    world.calm_down().await;
    for attempt in attempts.take() {
        check(world, attempt).await;
    }
}

async fn race(world: &World, dice: &Random, application: &Application, by_link: bool) -> Attempt {
    let customer = Customer::arrive(world, application, by_link).await;
    let cascade = one_of(dice, &[None, Some(true), Some(by_link)]);
    let consent = async || {
        world.think(dice, 20).await;
        let (began, page) = (world.now(), ask(world, dice, |it| customer.allow(it)).await);
        assert!(matches!(page.status, 303 | 400 | 503), "{page:?}");
        if page.status != 303 {
            return (page.status, None);
        }
        let code = page.granted_code();
        let reply = ask(world, dice, |it| application.exchange(it, &code, &[])).await;
        let is_late = world.now() + 2 * world.weather.skew >= began + 60_000;
        let has_cause = is_invalid_grant(&reply) && (cascade.is_some() || is_late);
        assert!(matches!(reply.status, 200 | 503) || has_cause, "{reply:?}");
        (page.status, (reply.status == 200).then(|| application.connected(&reply)))
    };
    let revoke = async {
        let Some(cascade) = cascade else { return };
        world.think(dice, 100).await;
        insist(world, dice, |it| customer.revoke_maker(world, it, cascade)).await.0.ok();
    };
    let (answers, ()) = join(join_all([consent(), consent(), consent()]), revoke).await;

    let count = |status: u16| answers.iter().filter(|it| it.0 == status).count();
    match cascade {
        Some(_) => {
            world.outcomes.add("consent before the revocation", count(303));
            world.outcomes.add("consent after the revocation", usize::from(count(400) == 3));
        }
        None if by_link => {
            assert!(count(400) < 3, "a link was refused although nobody had used it");
            world.outcomes.add("link used once", count(303));
        }
        None => assert_eq!(count(400), 0, "a sound key was refused"),
    }
    Attempt { customer, cascade, connected: answers.into_iter().filter_map(|it| it.1).collect() }
}

/// With every late write landed.
async fn check(world: &World, Attempt { customer, cascade, connected }: Attempt) {
    let items = stored(world, &customer.key.tenant);
    let most = if customer.linker.is_some() { 1 } else { 3 };
    assert!((connected.len()..=most).contains(&items.len()), "{items:?}");
    for item in items.iter().filter(|_| cascade == Some(true)) {
        assert_eq!(item["state"]["S"], "revoked", "it outlived a cascade: {item}");
    }
    for connection in connected {
        let (code, refresh) = (connection.code(world).await, connection.refresh(world, &[]).await);
        let expected = if cascade.is_some() { ("API_KEY_REVOKED", 400) } else { ("VALID", 200) };
        assert_eq!((&*code, refresh.status), expected, "{refresh:?}");
        world.outcomes.add("connection ended with its maker", usize::from(cascade.is_some()));
    }
}
