//! One connection's life: its code, refreshes that race and are repeated, and an end that races more of them.
//!
//! A code gives tokens at most once, and only a second send ends what it made. A refresh token has one successor, and
//! only a late reuse ends the connection. A pasted key pays for its connection's requests. No refresh undoes an ending,
//! or with no fault holds it off.

use std::cell::{Cell, RefCell};

use futures_util::future::{join, join_all};
use keyward_core::random::Random;
use serde_json::{Value, json};

use super::{Customer, OFFERED, SETTINGS, id_of, insist, is_invalid_grant, offer};
use crate::harness::connections::{Application, Connected, RESOURCE, encoded};
use crate::harness::{Function, Reply};
use crate::runner::Scenario;
use crate::world::{World, one_of};

pub const SCENARIO: Scenario = Scenario {
    name: "refreshes",
    settings: SETTINGS,
    adjust: |weather| weather,
    play: |world| Box::pin(play(world)),
    quick_seeds: 4,
    must_meet: &[
        "code used twice",
        "same successor",
        "refresh retried",
        "refresh during an ending",
        "ended by Customer",
        "ended by Application",
        "ended by Admin",
        "ended by Maker",
        "ended by Reuse",
    ],
};

/// As the manual gives them, in milliseconds.
const GRACE: i64 = 30_000;
const CODE_LIFE: i64 = 60_000;

#[derive(Clone, Copy, Debug)]
enum Ending {
    Customer,
    Application,
    Admin,
    /// The pasted key's revocation, or a cascade from the link's admin key.
    Maker,
    Reuse,
}

const ENDINGS: [Ending; 5] =
    [Ending::Customer, Ending::Application, Ending::Admin, Ending::Maker, Ending::Reuse];

struct Life<'a> {
    world: &'a World,
    dice: &'a Random,
    customer: Customer,
    id: String,
    /// Each pair of tokens so far, with when its refresh token was first sent.
    pairs: RefCell<Vec<(Connected, Option<i64>)>>,
    /// A client has sent something that may end it.
    may_have_ended: Cell<bool>,
    has_ended: Cell<bool>,
    /// The checks that were admitted, and those that got no verdict.
    admitted: Cell<u64>,
    unsure: Cell<u64>,
}

async fn play(world: &World) {
    let (application, ended) = (offer(world).await, RefCell::new(Vec::new()));
    let client = async |n: usize, dice: &Random| {
        for by_link in [false, true] {
            let customer = Customer::arrive(world, &application, by_link).await;
            let began = world.now();
            let code = customer.allow(world).await.granted_code();
            let life = Life::new(world, dice, customer, id_of(world, &code).await);
            life.exchange(&application, &code, began).await;
            if !life.may_have_ended.get() {
                life.go_on().await;
                life.end(ENDINGS[n]).await;
            }
            if life.has_ended.get() {
                ended.borrow_mut().push(life.pairs.take());
            }
        }
    };
    world.clients(ENDINGS.len(), client).await;
    world.calm_down().await;
    for pairs in ended.take() {
        // The access tokens come first, since a refresh token that is reused would end a connection that had revived.
        for (pair, _) in &pairs {
            assert_eq!(pair.code(world).await, "API_KEY_REVOKED", "a connection came back");
        }
        if let Some((last, _)) = pairs.last() {
            let reply = last.refresh(world, &[]).await;
            assert!(is_invalid_grant(&reply), "{reply:?}");
        }
    }
}

impl<'a> Life<'a> {
    fn new(world: &'a World, dice: &'a Random, customer: Customer, id: String) -> Self {
        let (pairs, may_have_ended, has_ended, admitted, unsure) = Default::default();
        Self { world, dice, customer, id, pairs, may_have_ended, has_ended, admitted, unsure }
    }

    /// Sends the code until it is answered. Sometimes a second party sends it at the same moment.
    async fn exchange(&self, application: &Application, code: &str, consented: i64) {
        let send = || insist(self.world, self.dice, |it| application.exchange(it, code, &[]));
        let senders = if self.dice.fraction() < 0.15 { 2 } else { 1 };
        let answers = join_all((0..senders).map(|_| send())).await;
        let sends: usize = answers.iter().map(|it| it.1).sum();
        for (reply, _) in answers {
            if reply.status == 200 {
                self.pairs.borrow_mut().push((application.connected(&reply), None));
                continue;
            }
            let has_cause = sends > 1 || self.may_be_past(consented + CODE_LIFE);
            assert!(is_invalid_grant(&reply) && has_cause, "a code was refused: {reply:?}");
            self.may_have_ended.set(true);
        }
        let granted = self.pairs.borrow().len();
        assert!(granted <= 1, "a code gave tokens twice");
        if granted == 1 && senders == 2 {
            self.has_ended.set(true);
            self.world.outcomes.add("code used twice", 1);
        }
    }

    /// Refreshes in every way that must end nothing.
    async fn go_on(&self) {
        for _ in 0..3 {
            let at = self.latest();
            join_all((0..one_of(self.dice, &[1, 2, 3])).map(|_| self.refresh(at))).await;
            if self.dice.fraction() < 0.5 {
                // A client that lost an answer comes back, perhaps after another has moved on.
                let at = at.saturating_sub(one_of(self.dice, &[0, 1]));
                let sent = self.pairs.borrow()[at].1.unwrap();
                let back = sent + one_of(self.dice, &[1_000, 15_000, GRACE - 1_500]);
                if self.world.now() < back {
                    self.world.sleep_until(back).await;
                    self.refresh(at).await;
                }
            }
            self.verify().await;
        }
        if self.customer.linker.is_none() && !self.may_have_ended.get() {
            let spent = Customer::CREDITS - self.world.credits(&self.customer.key).await;
            let (admitted, unsure) = (self.admitted.get(), self.unsure.get());
            assert!((admitted..=admitted + unsure).contains(&spent), "{spent} for {admitted}");
        }
    }

    /// Ends it while the application refreshes as fast as it can.
    async fn end(&self, ending: Ending) {
        let (world, first) = (self.world, self.pairs.borrow()[0].0.clone());
        if let Ending::Reuse = ending {
            world.sleep_until(world.now() + GRACE + 2 * world.weather.skew).await;
        }
        let token = one_of(self.dice, &[&first.access_token, &first.refresh_token]);
        let request = |it: &Function| match ending {
            Ending::Customer => {
                it.call(format!("DELETE /v1/auth/connections/{}", self.id)).key(&self.customer.key)
            }
            Ending::Application => {
                it.call("POST /oauth/revoke").form(encoded(&[("token", token)], &[]))
            }
            Ending::Admin => it.call(format!("DELETE /api/keys/{}", self.id)).key(&world.admin),
            Ending::Maker => self.customer.revoke_maker(world, it, self.customer.linker.is_some()),
            Ending::Reuse => first.refresh(it, &[]),
        };
        let end = async {
            world.think(self.dice, 100).await;
            self.may_have_ended.set(true);
            let (reply, calls) = insist(world, self.dice, request).await;
            let is_done = match ending {
                Ending::Reuse => is_invalid_grant(&reply),
                _ => reply.status == 200,
            };
            assert!(is_done, "{ending:?}: {reply:?}");
            assert!(calls == 1 || !world.weather.has_no_fault(), "refreshes held {ending:?} off");
            self.has_ended.set(true);
            world.outcomes.add(&format!("ended by {ending:?}"), 1);
        };
        let refresh = async {
            for _ in 0..15 {
                if !self.refresh(self.latest()).await {
                    break;
                }
                world.outcomes.add("refresh during an ending", self.may_have_ended.get().into());
            }
        };
        join(end, refresh).await;
        self.verify().await;
        self.refresh(self.latest()).await;
    }

    /// Sends one pair's refresh token until it is answered, and gives whether that was with tokens.
    async fn refresh(&self, at: usize) -> bool {
        let (had_ended, pair) = (self.has_ended.get(), self.pairs.borrow()[at].0.clone());
        let sent = *self.pairs.borrow_mut()[at].1.get_or_insert(self.world.now());
        let (reply, calls) = insist(self.world, self.dice, |it| pair.refresh(it, &[])).await;
        self.may_have_ended.update(|it| it || self.may_be_past(sent + GRACE));
        if reply.status != 200 {
            let has_cause = is_invalid_grant(&reply) && self.may_have_ended.get();
            assert!(has_cause, "a refresh was refused for nothing: {reply:?}");
            return false;
        }
        assert!(!had_ended, "a connection was refreshed after its end: {reply:?}");
        self.world.outcomes.add("refresh retried", usize::from(calls > 1));
        self.keep(at + 1, &pair.application, &reply);
        true
    }

    fn keep(&self, at: usize, application: &Application, reply: &Reply) {
        let (new, mut pairs) = (application.connected(reply), self.pairs.borrow_mut());
        assert_eq!(reply.json["scope"], OFFERED[0]);
        if let Some((known, _)) = pairs.get_mut(at) {
            assert_eq!(known.refresh_token, new.refresh_token, "one token had two successors");
            *known = new;
            self.world.outcomes.add("same successor", 1);
        } else {
            assert!(pairs.iter().all(|(old, _)| old.refresh_token != new.refresh_token));
            pairs.push((new, None));
        }
    }

    /// Uses any of its access tokens, since a refresh ends none.
    async fn verify(&self) {
        let (had_ended, pair) = (self.has_ended.get(), one_of(self.dice, &self.pairs.borrow()).0);
        let asked = json!({ "key": pair.access_token, "resource": RESOURCE });
        let request = |it: &Function| {
            it.call("POST /api/keys/verify").key(&self.world.admin).json(asked.clone())
        };
        let (reply, calls) = insist(self.world, self.dice, request).await;
        self.unsure.update(|it| it + calls as u64 - 1);
        let verdict: Value = reply.ok();
        if verdict["code"] != "VALID" {
            let has_cause = verdict["code"] == "API_KEY_REVOKED" && self.may_have_ended.get();
            return assert!(has_cause, "a token was refused for nothing: {verdict}");
        }
        assert!(!had_ended, "a token outlived its connection: {verdict}");
        let metered = if self.customer.linker.is_some() { &self.id } else { &self.customer.key.id };
        assert_eq!(verdict["keyId"], **metered, "{verdict}");
        assert_eq!(verdict["scopes"], json!([OFFERED[0]]), "{verdict}");
        self.admitted.update(|it| it + 1);
    }

    fn latest(&self) -> usize {
        self.pairs.borrow().len() - 1
    }

    /// Whether a fast clock can have passed this time, when a slow one set it.
    fn may_be_past(&self, time: i64) -> bool {
        self.world.now() + 2 * self.world.weather.skew >= time
    }
}
