//! Credentials of every kind that make, change and end each other. None outlives its revocation, none
//! is refused without cause, and none holds more than an admin gave.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use keyward_core::credentials::admin::AdminRole;
use keyward_core::random::Random;
use keyward_store::Table;
use serde_json::{Value, json};

use super::bounds::{Bound, READS};
use super::members::{Cascade, Kind, Member, Members, NEVER, Stage};
use super::{ROUNDS, STATIC_ADMIN};
use crate::connections;
use crate::harness::connections::Application;
use crate::harness::signer::Credential;
use crate::harness::{Function, Reply, Request};
use crate::world::{Fate, Outcomes, Process, World, is_unsure};

const TRIES: usize = 5;

pub struct Family<'a> {
    world: &'a World,
    application: Application,
    members: Mutex<Members>,
}

/// One operation's view of the family.
pub struct Turn<'a> {
    family: &'a Family<'a>,
    pub world: &'a World,
    pub application: &'a Application,
    pub process: &'a Process,
    pub function: &'a Function,
    pub dice: &'a Random,
    pub outcomes: &'a Outcomes,
    /// The earliest that any process's clock can have shown when the operation began.
    pub now: i64,
}

impl<'a> Family<'a> {
    pub async fn start(world: &'a World) -> Self {
        let mut members = Members::default();
        let id = world.me(STATIC_ADMIN).await.ok()["id"].as_str().unwrap().to_owned();
        let unbound = Bound::until(NEVER);
        members.add(Member::new(Kind::StaticAdmin, &id, as_key(STATIC_ADMIN), "", unbound));
        for minutes in 0..2 * ROUNDS as i64 {
            let end = world.now() + (7 - minutes) * 60_000;
            // To the model, a staff session is an admin key that has an end and no allowlist.
            let is_staff = minutes % 3 == 1;
            let key = match is_staff {
                true => {
                    let life = Duration::from_millis((end - world.now()).unsigned_abs());
                    world.staff_session_for("dana@example.com", AdminRole::Owner, life).await
                }
                false => world.restricted_admin_key(end).await,
            };
            let end = key.record["expiresAt"].as_i64().unwrap();
            let scopes = READS.split(',').chain(["trades:write"]);
            let bound = Bound { anywhere: is_staff, ..Bound::of(scopes, end) };
            members.add(Member::new(Kind::Admin, &key.id, as_key(&key.secret), "", bound));
        }
        Self { world, application: connections::offer(world).await, members: Mutex::new(members) }
    }

    /// An operation that finds nothing to work on gives way to another.
    pub async fn operate(&self, process: &Process, dice: &Random) {
        let turn = self.turn(process, dice);
        loop {
            let done = match dice.fraction() < 0.26 {
                true => turn.act_as_admin().await,
                false => turn.act_as_holder().await,
            };
            if done.is_some() {
                return;
            }
        }
    }

    /// Holds the stored keys against what admins gave, and against the cascades that were acknowledged.
    pub fn check_store(&self) {
        let items = self.world.items(Table::Keys);
        let mut stored: BTreeMap<_, _> = (items.iter().filter(|item| item.get("state").is_some()))
            .map(|item| (item["id"]["S"].as_str().unwrap(), item))
            .collect();
        let (members, now) =
            (self.members.lock().unwrap(), self.world.now() + self.world.weather.skew);
        let (mut self_served, mut barren) = (BTreeMap::new(), BTreeSet::new());
        for (at, member) in members.all.iter().enumerate() {
            if member.id.is_empty() || member.kind == Kind::StaticAdmin {
                continue;
            }
            let item = stored.remove(member.id.as_str());
            let item = item.unwrap_or_else(|| panic!("it was lost: {}", members.story(at)));
            if let Some(excess) = member.bound.exceeded_by(item) {
                panic!("it has more {excess} than it was given: {item} {}", members.story(at));
            }
            let end = item["expiresAt"]["N"].as_str().map_or(NEVER, |end| end.parse().unwrap());
            if member.self_served && item["state"]["S"] == "active" && now < end {
                let count = self_served.entry(&member.tenant).and_modify(|n| *n += 1).or_insert(1);
                assert!(*count <= 5, "{} has {count} self-served keys", member.tenant);
            }
            if members.is_taken(at, Stage::Acknowledged)
                || member.cascades.iter().any(|it| it.stage == Stage::Acknowledged)
            {
                barren.insert(member.id.as_str());
            }
        }
        // What is left includes the keys whose answers were lost, which no client can try.
        for item in stored.values().filter(|item| item.get("kindList").is_some()) {
            let orphan = barren.contains(item["createdBy"]["S"].as_str().unwrap_or_default());
            assert!(!orphan || item["state"]["S"] == "revoked", "it outlived a cascade: {item}");
        }
    }

    /// With the store well again, the worker keeps its promises, and every credential is tried once more.
    pub async fn finish(&self) {
        self.world.finish_cascades().await;
        let dice = Random::seeded(0);
        let process = self.world.process(&dice);
        let turn = self.turn(&process, &dice);
        let count = turn.members().all.len();
        for cascade in turn.members().all.iter_mut().flat_map(|member| &mut member.cascades) {
            cascade.stage.reach(if cascade.promised { Stage::Acknowledged } else { Stage::Sent });
        }
        for at in 0..count {
            turn.present(at).await;
        }
        self.check_store();
    }

    fn turn<'t>(&'t self, process: &'t Process, dice: &'t Random) -> Turn<'t> {
        let (world, function) = (self.world, &process.function);
        let now = world.now() - world.weather.skew;
        Turn {
            family: self,
            world,
            application: &self.application,
            process,
            function,
            dice,
            outcomes: &world.outcomes,
            now,
        }
    }
}

impl Turn<'_> {
    pub fn members(&self) -> MutexGuard<'_, Members> {
        self.family.members.lock().unwrap()
    }

    pub fn member(&self, at: usize) -> Member {
        self.members()[at].clone()
    }

    pub fn pick(&self, kinds: &[Kind]) -> Option<usize> {
        self.members().pick(self.dice, self.now, |member| kinds.contains(&member.kind))
    }

    /// One of the same tenant as `beside`.
    pub fn pick_beside(&self, beside: usize, kinds: &[Kind]) -> Option<usize> {
        let tenant = self.member(beside).tenant;
        let fits = |member: &Member| kinds.contains(&member.kind) && member.tenant == tenant;
        self.members().pick(self.dice, self.now, fits)
    }

    /// The latest that any process's clock can show by now.
    pub fn latest_now(&self) -> i64 {
        self.world.now() + self.world.weather.skew
    }

    /// A credential that this operation made, and that ends `life` milliseconds after it was made.
    pub fn lasting(&self, life: i64, mut member: Member) -> Member {
        member.soonest_end = self.now + life;
        (member.bound.end, member.bound.latest_end) =
            (self.latest_now() + life, self.latest_now() + life);
        member
    }

    /// The status that `request` ends with. No answer is as good as a 503.
    pub async fn status(&self, request: impl Future<Output = u16>) -> u16 {
        match self.world.serve(self.process, request).await {
            Fate::Answered(status) => status,
            _ => 503,
        }
    }

    pub fn add(&self, maker: usize, member: Member) -> usize {
        self.outcomes.add(&format!("made {:?}", member.kind), 1);
        self.members().add(Member { maker: Some(maker), ..member })
    }

    pub async fn send(&self, caller: usize, line: impl AsRef<str>, body: Value) -> Reply {
        self.send_request(caller, self.member(caller).proof.call(self.function, line, body)).await
    }

    /// Every request by a member comes through here, or through [`Self::judge`].
    pub async fn send_request(&self, caller: usize, request: Request) -> Reply {
        let was_dead = self.members().must_be_dead(caller, self.now);
        let reply = self.world.ask(self.process, request).await;
        self.judge(caller, was_dead, reply.status, &reply);
        reply
    }

    pub fn judge(&self, caller: usize, was_dead: bool, status: u16, reply: &dyn std::fmt::Debug) {
        let members = self.members();
        assert!(status < 500 || status == 503, "{reply:?}");
        // An admin may have extended it meanwhile.
        if was_dead && members.must_be_dead(caller, self.now) {
            assert!(
                matches!(status, 401 | 503),
                "it is alive: {reply:?} {}",
                members.story(caller)
            );
        }
        if status == 401 && !members.may_be_dead(caller, self.latest_now()) {
            panic!("it was refused for nothing: {reply:?} {}", members.story(caller));
        }
    }

    /// Some clients give up at the first 503, and others try a few times.
    pub async fn insist(&self, request: impl AsyncFn() -> Reply) -> Reply {
        let mut reply = request().await;
        for _ in 1..if self.dice.fraction() < 0.25 { 1 } else { TRIES } {
            if is_unsure(&reply) {
                reply = request().await;
            }
        }
        reply
    }

    /// Asks for the end of `target`. A `cascade` of `Some(spared)` also asks for the end of all that it made.
    pub async fn end(
        &self,
        [caller, target]: [usize; 2],
        (line, body): (String, Value),
        cascade: Option<Option<usize>>,
    ) -> Reply {
        let is_static = self.member(target).kind == Kind::StaticAdmin;
        let slot = {
            let mut members = self.members();
            let before = if is_static { members.all.len() } else { usize::MAX };
            let target = &mut members[target];
            target.revoked.reach(if is_static { Stage::NotAsked } else { Stage::Sent });
            let sent = |spared| Cascade { stage: Stage::Sent, promised: false, spared, before };
            target.cascades.extend(cascade.map(sent));
            cascade.map(|_| target.cascades.len() - 1)
        };
        let ask = async || {
            let reply = self.send(caller, &line, body.clone()).await;
            assert_ne!(reply.status, 429, "an ending was metered: {reply:?}");
            let (done, target) = (reply.status == 200, &mut self.members()[target]);
            let promised = reply.text.contains("finishes it by itself");
            if (done || promised) && !is_static {
                target.revoked = Stage::Acknowledged;
            }
            if let Some(cascade) = slot.map(|slot| &mut target.cascades[slot]) {
                cascade.promised |= promised;
                cascade.stage.reach(if done { Stage::Acknowledged } else { Stage::Sent });
                self.outcomes.add("cascades", usize::from(done));
            }
            reply
        };
        self.insist(ask).await
    }
}

pub fn as_key(secret: &str) -> Credential {
    Credential::Header("x-api-key", secret.to_owned())
}

/// A text field of a successful answer.
pub fn field(reply: &Reply, name: &str) -> Option<String> {
    reply.json["data"][name].as_str().filter(|_| reply.status < 300).map(str::to_owned)
}

pub fn no_body() -> Value {
    json!({})
}
