//! One customer's traffic: limits are exact, and nothing that was acknowledged is lost or doubled.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use keyward_core::random::Random;
use keyward_core::time::SECOND;
use keyward_core::webhooks::Outcome;
use keyward_store::Table;
use keyward_webhooks::worker::{Local, Worker};
use serde_json::{Value, json};

use crate::harness::{Function, Key};
use crate::world::{Fate, Outcomes, Process, World, is_unsure};

const RATE_LIMIT: u64 = 10;
const CREDITS: u64 = 16;

pub struct Traffic<'a> {
    world: &'a World,
    /// The id of each event that reached the customer's receiver.
    delivered: Arc<Mutex<Vec<String>>>,
    /// Receives the money and the events. Every other key is made in its tenant.
    customer: Key,
    model: Mutex<Model>,
}

#[derive(Default)]
struct Model {
    keys: Vec<Tracked>,
    /// Each is sent under one idempotency key until it is acknowledged.
    unanswered: Vec<Order>,
    key_names: BTreeSet<String>,
    event_ids: BTreeSet<String>,
    deposits: u64,
}

#[derive(Default)]
struct Tracked {
    id: String,
    secret: String,
    /// The last one that it made.
    token: Option<String>,
    revocation_sent: bool,
    revoked: bool,
    /// By the minute's number.
    minutes: BTreeMap<i64, Uses>,
    ever: Uses,
}

#[derive(Default)]
struct Uses {
    passed: u64,
    /// Not answered, or answered with a 503. Each may have held a place for a while.
    unsure: u64,
    /// Those of them whose process died.
    died: u64,
    /// Sent before the key's revocation and refused by it. Each may have held a place until then.
    overtaken: u64,
    told_none_left: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Key,
    Token,
    /// It counts against the rate limit, and takes no credit.
    MakingAToken,
}

enum Order {
    Create(String),
    Deposit(String),
    Publish(String),
}

impl<'a> Traffic<'a> {
    pub async fn start(world: &'a World) -> Self {
        let customer = world.key(json!({ "webhookUrl": "http://127.0.0.1:9/hook" })).await;
        Self { world, delivered: Arc::default(), customer, model: Mutex::default() }
    }

    fn model(&self) -> std::sync::MutexGuard<'_, Model> {
        self.model.lock().unwrap()
    }

    pub async fn operate(&self, process: &Process, dice: &Random) {
        let (roll, name, count) = (dice.fraction(), dice.base62(12), self.model().keys.len());
        // Among the newest, so that limits are reached and revocations meet traffic.
        let key = count.checked_sub(1 + (dice.fraction() * count.min(5) as f64) as usize);
        match key {
            Some(key) if roll < 0.06 => self.use_key(process, key, Way::MakingAToken).await,
            Some(key) if roll < 0.3 => {
                let has_one = self.model().keys[key].token.is_some();
                self.use_key(process, key, if has_one { Way::Token } else { Way::MakingAToken })
                    .await;
            }
            Some(key) if roll < 0.84 => self.use_key(process, key, Way::Key).await,
            Some(key) if roll < 0.855 => self.revoke(process, key).await,
            Some(_) if roll < 0.865 => self.list(process).await,
            Some(_) if roll < 0.895 => self.order(process, Order::Deposit(name)).await,
            Some(_) if roll < 0.925 => self.order(process, Order::Publish(name)).await,
            Some(_) if roll < 0.935 => {
                _ = self.world.serve(process, self.deliver(&process.function)).await
            }
            Some(_) if roll < 0.96 => {
                let again = self.model().unanswered.pop();
                self.order(process, again.unwrap_or(Order::Deposit(name))).await;
            }
            _ => self.order(process, Order::Create(name)).await,
        }
    }

    async fn use_key(&self, process: &Process, index: usize, way: Way) {
        let (request, was_revoking, was_revoked) = {
            let (key, function) = (&self.model().keys[index], &process.function);
            let request = match way {
                Way::Key => function.me(&key.secret),
                Way::Token => {
                    let request =
                        function.call("GET /v1/auth/check").bearer(key.token.as_ref().unwrap());
                    request.header("x-keyward-verifier", &self.world.admin)
                }
                Way::MakingAToken => function
                    .call("POST /v1/auth/tokens")
                    .key(&key.secret)
                    .json(json!({ "expiresIn": 3_600 })),
            };
            (request, key.revocation_sent, key.revoked)
        };
        let (world, skew, sent_at) = (self.world, self.world.weather.skew, self.world.now());
        let fate = world.send(process, request).await;
        let key = &mut self.model().keys[index];
        let mut minutes = (sent_at - skew) / 60_000..=(world.now() + skew) / 60_000;
        let reply = match fate {
            Fate::Answered(reply) if !is_unsure(&reply) => reply,
            _ => {
                key.ever.died += u64::from(matches!(fate, Fate::Died) && way != Way::MakingAToken);
                return key.count(way, minutes, |uses| uses.unsure += 1);
            }
        };
        if let Some(reset) = reply.headers.get("x-ratelimit-reset") {
            let minute = reset.to_str().unwrap().parse::<i64>().unwrap() / 60 - 1;
            assert!(minutes.contains(&minute), "{reply:?}");
            minutes = minute..=minute;
        }
        match reply.code() {
            Some("API_KEY_REVOKED") => {
                assert!(key.revocation_sent, "{reply:?}");
                key.count(way, minutes, |uses| uses.overtaken += u64::from(!was_revoking));
            }
            _ if was_revoked => panic!("a revoked key got past its check: {reply:?}"),
            None => {
                key.count(way, minutes, |uses| uses.passed += 1);
                if way == Way::MakingAToken {
                    key.token = reply.created()["token"].as_str().map(str::to_owned);
                }
                world.outcomes.add("token under its key's limits", usize::from(way == Way::Token));
            }
            // A debit that is on its way back may fill the last place, but only once the key is revoked.
            Some("RATE_LIMIT_EXCEEDED") => {
                key.minutes.entry(*minutes.start()).or_default().told_none_left |=
                    !key.revocation_sent;
            }
            Some("CREDITS_EXHAUSTED") if way != Way::MakingAToken => {
                key.ever.told_none_left |= !key.revocation_sent
            }
            Some(_) => panic!("an acknowledged key was refused: {reply:?}"),
        }
    }

    /// Whether the webhook worker did all that is due.
    async fn deliver(&self, function: &Function) -> bool {
        let delivered = self.delivered.clone();
        let worker = Worker::new(function.services.clone()).delivering_to(move |body| {
            let id = body.parse::<Value>().unwrap()["id"].as_str().unwrap().to_owned();
            delivered.lock().unwrap().push(id);
            Outcome { status: Some(200), ..Outcome::default() }
        });
        // With an index that lags, it could find the same tasks for ever.
        let worker = Local::new(worker);
        matches!(tokio::time::timeout(SECOND * 2, worker.run_due(|| ())).await, Ok(Ok(())))
    }

    async fn revoke(&self, process: &Process, index: usize) {
        self.model().keys[index].revocation_sent = true;
        let line = format!("DELETE /api/keys/{}", self.model().keys[index].id);
        let reply =
            self.world.ask(process, process.function.call(line).key(&self.world.admin)).await;
        if reply.status != 503 {
            reply.ok();
            self.model().keys[index].revoked = true;
        }
    }

    /// An index may lag, so a new key may be missing. A revoked one may not come back.
    async fn list(&self, process: &Process) {
        let revoked: Vec<_> =
            self.model().keys.iter().filter(|key| key.revoked).map(|key| key.id.clone()).collect();
        let line = format!("GET /api/keys?tenantId={}&limit=20", self.customer.tenant);
        let reply =
            self.world.ask(process, process.function.call(line).key(&self.world.admin)).await;
        if reply.status != 503 {
            let listed = reply.ok()["keys"].to_string();
            assert!(revoked.iter().all(|id| !listed.contains(id)), "{listed}");
        }
    }

    async fn order(&self, process: &Process, order: Order) {
        let tenant = &self.customer.tenant;
        let (line, name, body) = match &order {
            Order::Create(name) => {
                let credits = json!({ "remaining": CREDITS });
                let body = json!({ "tenantId": tenant, "name": name, "rateLimit": RATE_LIMIT, "credits": credits });
                ("POST /api/keys/create".to_owned(), name, body)
            }
            Order::Deposit(name) => {
                (format!("POST /api/tenants/{tenant}/credit"), name, json!({ "amount": "1" }))
            }
            Order::Publish(name) => (
                "POST /api/events".to_owned(),
                name,
                json!({ "tenantId": tenant, "type": "a", "data": name }),
            ),
        };
        let request =
            process.function.call(line).key(&self.world.admin).header("idempotency-key", name);
        let reply = self.world.ask(process, request.json(body)).await;
        let (mut model, data) = (self.model(), &reply.json["data"]);
        if is_unsure(&reply) {
            return model.unanswered.push(order);
        }
        reply.has_status_below(300);
        let id = data["id"].as_str().unwrap_or_default().to_owned();
        match order {
            Order::Deposit(_) => model.deposits += 1,
            Order::Publish(_) => _ = model.event_ids.insert(id),
            Order::Create(name) => {
                model.key_names.insert(name);
                // A replay holds no secret.
                let secret = data["key"].as_str().map(str::to_owned);
                model.keys.extend(secret.map(|secret| Tracked {
                    id,
                    secret,
                    ..Tracked::default()
                }));
            }
        }
    }

    /// With the store well again, every order is answered, and what is stored must be exactly what was acknowledged.
    pub async fn finish(&self) {
        let (world, unanswered) = (self.world, std::mem::take(&mut self.model().unanswered));
        for order in unanswered {
            self.order(&world.process(&Random::seeded(0)), order).await;
        }
        let model = std::mem::take(&mut *self.model());
        assert!(model.unanswered.is_empty());
        let cash = world.call("GET /v1/portfolio").key(&self.customer).await.ok()["cash"].take();
        assert_eq!(cash, model.deposits.to_string());

        // A worker that met a fault may have delivered an event without recording that. Now none does.
        let under_faults = self.delivered.lock().unwrap().len();
        world.sleep_until(world.now() + 3_600_000).await;
        assert!(self.deliver(world).await);
        let delivered = self.delivered.lock().unwrap().clone();
        let once = &delivered[if world.weather.has_no_fault() { 0 } else { under_faults }..];
        assert_eq!(BTreeSet::from_iter(once).len(), once.len(), "{delivered:?}");
        world.outcomes.add("webhook", delivered.len());
        assert_eq!(BTreeSet::from_iter(delivered), model.event_ids);

        let stored = world.items(Table::Keys);
        let mut names: Vec<_> = stored.iter().filter_map(name_of_key).collect();
        names.sort_unstable();
        assert!(names.into_iter().eq(&model.key_names));
        for key in &model.keys {
            key.minutes
                .values()
                .for_each(|uses| uses.assert_exact(RATE_LIMIT, &key.id, &world.outcomes));
            key.ever.assert_exact(CREDITS, &key.id, &world.outcomes);
            let record = world.as_admin(format!("GET /api/keys/{}", key.id)).await.ok();
            assert!(!key.revoked || record["status"] == "revoked", "{record}");
            let spent = CREDITS - record["credits"]["remaining"].as_u64().unwrap();
            let owed =
                world.unpaid_debts().iter().filter(|debt| debt.meter == key.id).count() as u64;
            let Uses { passed, died, .. } = key.ever;
            let is_right = (passed..=passed + died + owed).contains(&spent);
            assert!(is_right, "{passed} passed, {died} died, {owed} owed: {record}");
        }
    }
}

impl Tracked {
    /// Counts a request that was made in one of `minutes`.
    fn count(&mut self, way: Way, minutes: impl Iterator<Item = i64>, add: impl Fn(&mut Uses)) {
        minutes.for_each(|minute| add(self.minutes.entry(minute).or_default()));
        if way != Way::MakingAToken {
            add(&mut self.ever);
        }
    }
}

impl Uses {
    fn assert_exact(&self, limit: u64, key: &str, outcomes: &Outcomes) {
        assert!(self.passed <= limit, "{key}: {} passed a limit of {limit}", self.passed);
        let at_most = self.passed + self.unsure;
        if self.told_none_left && at_most < limit {
            assert!(at_most + self.overtaken >= limit, "{key}: refused after {at_most} of {limit}");
            outcomes.add("limits filled by a request that a revocation overtook", 1);
        }
    }
}

fn name_of_key(item: &Value) -> Option<&str> {
    item["name"]["S"].as_str().filter(|_| item["rateLimit"]["N"].is_string())
}
