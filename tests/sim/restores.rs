//! Backups at any moment, losses of items and tables, and restores, beside clients that go on ending and narrowing things.
//!
//! No client widens anything, so the model is a set of promises that only grows. A restore may break none of them, and must
//! bring back all that nobody has touched.

use std::cell::RefCell;
use std::collections::BTreeSet;

use futures_util::FutureExt;
use keyward_backup::Options;
use keyward_core::random::Random;
use keyward_manage::tenants::erasure;
use keyward_store::Table;
use serde_json::{Value, json};

use crate::harness::{ENDPOINTS, Function, Key, Reply};
use crate::runner::Scenario;
use crate::world::{Fate, World, one_of};

pub const SCENARIO: Scenario = Scenario {
    name: "restores",
    settings: &[("ADMIN_API_KEYS", OWNER), ("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")],
    adjust: std::convert::identity,
    play: |world| play(world).boxed_local(),
    quick_seeds: 8,
    must_meet: &[
        "kept from working",
        "came back whole",
        "endpoint kept quiet",
        "erased and restored",
        "restore that stopped",
    ],
};

/// It is static, so that no loss takes it.
const OWNER: &str = "the-owner-of-the-simulator-0123456789";
const SCOPES: [&str; 3] = ["auth:manage", "webhooks:manage", "geo:read"];
const TENANTS: usize = 5;

/// A key, a tenant, an endpoint or a tier.
#[derive(Clone, Default)]
struct Thing {
    id: String,
    /// Only a key has one.
    secret: Option<String>,
    /// Its tenant, and that tenant's tier.
    within: Vec<String>,
    /// Who made it, and who made those.
    ancestors: Vec<String>,
    is_in_the_backup: bool,
}

#[derive(Default)]
struct Model {
    things: RefCell<Vec<Thing>>,
    /// What a client has tried to change, whatever the answer.
    touched: RefCell<BTreeSet<String>>,
    /// What was acknowledged as ended or narrowed.
    stopped: RefCell<BTreeSet<String>>,
    erased: RefCell<BTreeSet<String>>,
    /// The items that were lost, by id.
    lost: RefCell<BTreeSet<String>>,
}

async fn play(world: &World) {
    let model = Model::of(world).await;
    let file = RefCell::new(Vec::new());
    let changes = async |dice: &Random, count: usize| {
        for _ in 0..count {
            world.think(dice, 60).await;
            model.change(world, dice).await;
        }
    };
    world
        .clients(3, async |client, dice| {
            if client > 0 {
                return changes(dice, 10).await;
            }
            world.think(dice, 600).await;
            model.things.borrow_mut().iter_mut().for_each(|it| it.is_in_the_backup = true);
            let written =
                until_done(world, dice, async |function| function.try_backup().await).await;
            file.replace(written);
        })
        .await;
    world.calm_down().await;

    let dice = &world.services.random;
    let tables = [Table::Keys, Table::Webhooks, Table::Counters, Table::Usage];
    let shares = tables.map(|table| {
        one_of(dice, if table == Table::Keys { &[0.3, 0.6, 1.0] } else { &[0.0, 0.5, 1.0] })
    });
    let is_lost = |key: &keyward_store::db::item::ItemKey| {
        let is_lost = tables
            .iter()
            .zip(shares)
            .any(|(table, share)| *table == key.table && dice.fraction() < share);
        let name =
            if key.sort == "-" && key.table == Table::Keys { &key.partition } else { &key.sort };
        let id = name.strip_prefix("KEY#").or(name.starts_with("ep_").then_some(name));
        model.lost.borrow_mut().extend(id.filter(|_| is_lost).map(str::to_owned));
        is_lost
    };
    world.lose(is_lost).await;
    world.clients(2, async |_, dice| changes(dice, 4).await).await;
    world.calm_down().await;

    let file = file.take();
    world
        .clients(2, async |client, dice| match client {
            0 => {
                _ = until_done(world, dice, async |it| {
                    it.try_restore(&file, Options::default()).await
                })
                .await
            }
            _ => changes(dice, 6).await,
        })
        .await;
    world.calm_down().await;
    model.check(world).await;

    tokio::time::sleep(erasure::SETTLING_TIME).await;
    let sweep = async |function: &Function| Ok(erasure::run_due(&function.services).await?);
    world.clients(2, async |_, dice| until_done(world, dice, sweep).await).await;
    world.calm_down().await;
    for tenant in model.erased.take() {
        assert_eq!(world.holding(&mark(&tenant)).await, [], "of {tenant}");
        world.outcomes.add("erased and restored", 1);
    }
}

/// Runs a job in one process after another, until one finishes it.
async fn until_done<T>(
    world: &World,
    dice: &Random,
    job: impl AsyncFn(&Function) -> anyhow::Result<T>,
) -> T {
    let mut last = String::new();
    for _ in 0..2_000 {
        let process = world.process(dice);
        match world.serve(&process, job(&process.function)).await {
            Fate::Answered(Ok(done)) => return done,
            Fate::Answered(Err(error)) => last = format!("{error:#}"),
            _ => {}
        }
        world.outcomes.add("restore that stopped", 1);
        world.think(dice, 500).await;
    }
    panic!("the job was never done: {last}")
}

/// The text in all of a tenant's names.
fn mark(tenant: &str) -> String {
    format!("mark of {}", &tenant[4..])
}

impl Model {
    async fn of(world: &World) -> Self {
        let model = Self::default();
        let dice = &world.services.random;
        for number in 0..TENANTS {
            let tier = format!("plan-{number}");
            world.tier(&tier, json!({ "scopes": SCOPES })).await;
            let id = world.tenant(json!({ "name": "New", "tier": tier })).await;
            world.patch_tenant(&id, json!({ "name": mark(&id) })).await;
            let root =
                world.key(json!({ "tenantId": id, "scopes": SCOPES, "name": mark(&id) })).await;
            let root = Thing {
                id: root.id,
                secret: Some(root.secret),
                within: vec![id, tier],
                ..Thing::default()
            };
            let mut family = vec![root];
            for _ in 0..6 {
                let maker = one_of(
                    dice,
                    &family.iter().filter(|it| it.secret.is_some()).collect::<Vec<_>>(),
                )
                .clone();
                let (line, body) = maker.making(dice);
                family.push(
                    maker.made(
                        &world
                            .call(line)
                            .key(maker.secret.as_ref().unwrap())
                            .json(body)
                            .await
                            .created(),
                    ),
                );
            }
            model.things.borrow_mut().extend(family);
        }
        model
    }

    /// Makes something, or ends or narrows it.
    async fn change(&self, world: &World, dice: &Random) {
        let thing = one_of(dice, &self.things.borrow());
        let send = async |key: &str, line: String, body: Value| -> Reply {
            let process = world.process(dice);
            let request = process.function.call(line).key(key);
            world.ask(&process, if body.is_null() { request } else { request.json(body) }).await
        };
        let (id, tenant, tier) = (&thing.id, &thing.within[0], &thing.within[1]);
        let (key, endpoint) = (format!("/api/keys/{id}"), format!("{ENDPOINTS}/{id}"));
        let (about, line, body) = match (&thing.secret, (dice.fraction() * 24.0) as u8) {
            (_, 0) => {
                (tenant, format!("DELETE /api/tenants/{tenant}?confirm={tenant}"), Value::Null)
            }
            (_, 1) => (
                tenant,
                format!("PATCH /api/tenants/{tenant}"),
                json!({ "ipAllowlist": ["192.0.2.1"] }),
            ),
            (_, 2) => (tier, format!("PUT /api/tiers/{tier}"), json!({ "scopes": SCOPES[..2] })),
            (None, 3..13) => (id, format!("DELETE {endpoint}"), Value::Null),
            (None, _) => (id, format!("PATCH {endpoint}"), json!({ "disabled": true })),
            (_, 3..5) => (id, format!("DELETE {key}"), Value::Null),
            (_, 5..11) => (id, format!("DELETE {key}?cascade=true"), Value::Null),
            (_, 11..13) => (id, format!("PATCH {key}"), json!({ "disabled": true })),
            (_, 13..16) => (id, format!("PATCH {key}"), json!({ "scopes": SCOPES[..2] })),
            (_, 16..18) => (id, format!("POST {key}/rotate"), json!({ "graceSeconds": 0 })),
            (Some(secret), _) => {
                let (line, body) = thing.making(dice);
                let reply = send(secret, line, body).await;
                return self
                    .things
                    .borrow_mut()
                    .extend((reply.status == 201).then(|| thing.made(&reply.created())));
            }
        };
        self.touched.borrow_mut().insert(about.clone());
        let below: Vec<_> =
            self.things.borrow().iter().filter(|it| it.ancestors.contains(id)).cloned().collect();
        let is_whole = self.lost.borrow().is_empty();
        let reply = send(OWNER, line.clone(), body).await;
        if reply.status >= 300 {
            return;
        }
        self.stopped.borrow_mut().insert(about.clone());
        self.erased.borrow_mut().extend(line.contains("confirm").then(|| tenant.clone()));
        if line.contains("cascade") {
            // A key that was never lost, below a link that was, escapes through the loss and not through the restore. So
            // does what that key made.
            let lost = self.lost.borrow();
            let is_owed = |it: &&Thing| {
                let between = it.ancestors.iter().take_while(|above| *above != id);
                is_whole
                    || (lost.contains(&it.id)
                        && between.into_iter().all(|above| lost.contains(above)))
            };
            self.stopped.borrow_mut().extend(below.iter().filter(is_owed).map(|it| it.id.clone()));
        }
    }

    async fn check(&self, world: &World) {
        let (stopped, touched) = (self.stopped.take(), self.touched.take());
        for thing in self.things.take() {
            let function = world.function();
            let (works, reply) = match &thing.secret {
                Some(secret) => {
                    let check =
                        json!({ "key": secret, "scopes": ["geo:read"], "ip": "198.51.100.7" });
                    let reply = function.call("POST /api/keys/verify").key(OWNER).json(check).await;
                    (reply.json["data"]["valid"] == true, reply)
                }
                None => {
                    let reply =
                        function.call(format!("GET {ENDPOINTS}/{}", thing.id)).key(OWNER).await;
                    (reply.json["data"]["status"] == "active", reply)
                }
            };
            let bounds = thing.within.iter().filter(|_| thing.secret.is_some());
            if bounds.chain([&thing.id]).any(|id| stopped.contains(id)) {
                assert!(!works, "{} was ended or narrowed, and works: {reply:?}", thing.id);
                let what = if thing.secret.is_some() {
                    "kept from working"
                } else {
                    "endpoint kept quiet"
                };
                world.outcomes.add(what, self.lost.borrow().contains(&thing.id).into());
            }
            let mut related = thing.within.iter().chain(&thing.ancestors).chain([&thing.id]);
            if thing.is_in_the_backup && !related.any(|id| touched.contains(id)) {
                assert!(works, "{} was never touched, and does not work: {reply:?}", thing.id);
                world
                    .outcomes
                    .add("came back whole", self.lost.borrow().contains(&thing.id).into());
            }
        }
    }
}

impl Thing {
    /// A request by which this key makes a key or an endpoint.
    fn making(&self, dice: &Random) -> (String, Value) {
        let name = mark(&self.within[0]);
        match dice.fraction() < 0.75 {
            true => {
                ("POST /v1/auth/api-keys".to_owned(), json!({ "scopes": SCOPES, "name": name }))
            }
            false => (
                format!("POST {ENDPOINTS}"),
                json!({ "url": "https://hooks.example/", "description": name }),
            ),
        }
    }

    fn made(&self, record: &Value) -> Self {
        Self {
            id: record["id"].as_str().unwrap().to_owned(),
            secret: record.get("key").map(|_| Key::from(record.clone()).secret),
            within: self.within.clone(),
            ancestors: [&self.id].into_iter().chain(&self.ancestors).cloned().collect(),
            is_in_the_backup: false,
        }
    }
}
