//! One customer's traffic: limits are exact, and nothing that was acknowledged is lost or doubled.

use std::collections::BTreeSet;
use std::sync::Mutex;

use keyward_core::random::Random;
use keyward_store::Table;
use serde_json::{Value, json};

use super::{Outcomes, is_unsure};
use crate::harness::{Function, Key, Receiver, Stack};

const RATE_LIMIT: u64 = 25;
const CREDITS: u64 = 40;

pub struct Traffic<'a> {
    stack: &'a Stack,
    outcomes: &'a Outcomes,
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
    revocation_sent: bool,
    revoked: bool,
    this_minute: Uses,
    ever: Uses,
}

#[derive(Default)]
struct Uses {
    passed: u64,
    unsure: u64,
    /// Sent before the key's revocation and refused by it. Each may have held a place until then.
    overtaken: u64,
    told_none_left: bool,
}

enum Order {
    Create(String),
    Deposit(String),
    Publish(String),
}

impl<'a> Traffic<'a> {
    pub async fn start(stack: &'a Stack, outcomes: &'a Outcomes, receiver: &Receiver) -> Self {
        let customer = stack.key(json!({ "webhookUrl": receiver.url })).await;
        Self { stack, outcomes, customer, model: Mutex::default() }
    }

    pub fn end_minute(&self) {
        for key in &mut self.model().keys {
            std::mem::take(&mut key.this_minute).assert_exact(RATE_LIMIT, &key.id, self.outcomes);
        }
    }

    fn model(&self) -> std::sync::MutexGuard<'_, Model> {
        self.model.lock().unwrap()
    }

    pub async fn operate(&self, function: &Function, dice: &Random) {
        let (roll, name, count) = (dice.fraction(), dice.base62(12), self.model().keys.len());
        // Among the newest, so that limits are reached and revocations meet traffic.
        let key = count.checked_sub(1 + (dice.fraction() * count.min(12) as f64) as usize);
        match key {
            Some(key) if roll < 0.92 => self.use_key(function, key).await,
            Some(key) if roll < 0.925 => self.revoke(function, key).await,
            Some(_) if roll < 0.935 => self.list(function).await,
            Some(_) if roll < 0.96 => self.order(function, Order::Deposit(name)).await,
            Some(_) if roll < 0.98 => self.order(function, Order::Publish(name)).await,
            Some(_) if roll < 0.99 => {
                let again = self.model().unanswered.pop();
                self.order(function, again.unwrap_or(Order::Deposit(name))).await;
            }
            _ => self.order(function, Order::Create(name)).await,
        }
    }

    async fn use_key(&self, function: &Function, index: usize) {
        let (secret, was_revoking, was_revoked) = {
            let key = &self.model().keys[index];
            (key.secret.clone(), key.revocation_sent, key.revoked)
        };
        let reply = self.outcomes.noted(function.me(secret).await);
        let key = &mut self.model().keys[index];
        let mut count = |add: fn(&mut Uses)| [&mut key.this_minute, &mut key.ever].map(add);
        match reply.code() {
            Some("DEPENDENCY_UNAVAILABLE") => _ = count(|uses| uses.unsure += 1),
            Some("API_KEY_REVOKED") if was_revoking => {}
            Some("API_KEY_REVOKED") => {
                assert!(key.revocation_sent, "{reply:?}");
                count(|uses| uses.overtaken += 1);
            }
            _ if was_revoked => panic!("a revoked key got past its check: {reply:?}"),
            None => _ = count(|uses| uses.passed += 1),
            // A debit that is on its way back may fill the last place, but only once the key is revoked.
            Some("RATE_LIMIT_EXCEEDED") => key.this_minute.told_none_left |= !key.revocation_sent,
            Some("CREDITS_EXHAUSTED") => key.ever.told_none_left |= !key.revocation_sent,
            Some(_) => panic!("an acknowledged key was refused: {reply:?}"),
        }
    }

    async fn revoke(&self, function: &Function, index: usize) {
        self.model().keys[index].revocation_sent = true;
        let line = format!("DELETE /api/keys/{}", self.model().keys[index].id);
        let reply = self.outcomes.noted(function.call(line).key(&self.stack.admin).await);
        if reply.status != 503 {
            reply.ok();
            self.model().keys[index].revoked = true;
        }
    }

    /// An index may lag, so a new key may be missing. A revoked one may not come back.
    async fn list(&self, function: &Function) {
        let revoked: Vec<_> =
            self.model().keys.iter().filter(|key| key.revoked).map(|key| key.id.clone()).collect();
        let line = format!("GET /api/keys?tenantId={}&limit=20", self.customer.tenant);
        let reply = self.outcomes.noted(function.call(line).key(&self.stack.admin).await);
        if reply.status != 503 {
            let listed = reply.ok()["keys"].to_string();
            assert!(revoked.iter().all(|id| !listed.contains(id)), "{listed}");
        }
    }

    async fn order(&self, function: &Function, order: Order) {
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
        let request = function.call(line).key(&self.stack.admin).header("idempotency-key", name);
        let reply = self.outcomes.noted(request.json(body).await);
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
    pub async fn settle(&self, receiver: &Receiver) {
        let stack = self.stack;
        let unanswered = std::mem::take(&mut self.model().unanswered);
        for order in unanswered {
            self.order(stack, order).await;
        }
        stack.work(0).await;
        let model = std::mem::take(&mut *self.model());
        assert!(model.unanswered.is_empty());
        self.outcomes.assert_met([
            "API_KEY_REVOKED",
            "RATE_LIMIT_EXCEEDED",
            "CREDITS_EXHAUSTED",
            "DEPENDENCY_UNAVAILABLE",
        ]);

        let cash = stack.call("GET /v1/portfolio").key(&self.customer).await.ok()["cash"].take();
        assert_eq!(cash, model.deposits.to_string());
        let mut delivered = receiver.each("id");
        delivered.sort();
        assert!(delivered.iter().eq(&model.event_ids));
        let stored = stack.items.all(Table::Keys).await;
        let mut names: Vec<_> = stored.iter().filter_map(name_of_key).collect();
        names.sort_unstable();
        assert!(names.into_iter().eq(&model.key_names));
        for key in &model.keys {
            key.ever.assert_exact(CREDITS, &key.id, self.outcomes);
            let record = stack.as_admin(format!("GET /api/keys/{}", key.id)).await.ok();
            assert!(!key.revoked || record["status"] == "revoked", "{record}");
            let spent = CREDITS - record["credits"]["remaining"].as_u64().unwrap();
            let most =
                if key.revocation_sent { CREDITS } else { key.ever.passed + key.ever.unsure };
            assert!(
                (key.ever.passed..=most).contains(&spent),
                "{} passed: {record}",
                key.ever.passed
            );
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
