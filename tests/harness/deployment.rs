//! One deployment, in process, over any store: its functions and workers, and what an admin does with it.

use std::collections::HashMap;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use keyward_auth::{Resolver, Services};
use keyward_core::credentials::admin::AdminRole;
use keyward_core::random::Random;
use keyward_core::secrets::configured::Configured;
use keyward_core::secrets::pepper::Ring;
use keyward_core::settings::{SSO, Settings};
use keyward_core::time::{Clock, Timestamp};
use keyward_manage::credentials::{cascade, keys};
use keyward_manage::secrets::pepper;
use keyward_manage::usage::worker::UsageWorker;
use keyward_manage::{NewKey, Operator};
use keyward_store::Store;
use keyward_store::secrets::{Secrets, SsoSource};
use keyward_webhooks::worker::{Local, Worker};
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::identity::NOBODY;
use super::{Function, Reply, Request};

/// When every stack's clock starts: 2030-01-15T12:00:00Z, the top of a minute.
pub const START: Timestamp = Timestamp::from_millis(1_894_708_800_000);
/// Where a request comes from unless it says otherwise.
pub const HOME: &str = "198.51.100.1";
/// Well formed, and never issued.
pub const WRONG_KEY: &str = "sk_test_NeverIssued0123456789NeverIssued";
/// Where admin requests come from, so that a test which locks [`HOME`] out can still manage keys.
const OFFICE: &str = "198.51.100.250";

/// Dereferences to its first [`Function`], so `stack.call(..)` is a request to a function that stays warm.
pub struct Deployment {
    pub clock: Clock,
    pub admin: Key,
    pub blueprint: Blueprint,
    first: Function,
}

/// An issued key.
#[derive(Clone, Debug)]
pub struct Key {
    pub id: String,
    pub secret: String,
    pub tenant: String,
    /// The whole answer that minted it.
    pub record: Value,
}

/// What a deployment's functions are built from.
pub struct Blueprint {
    settings: HashMap<String, String>,
    /// Gives a new handle on the tables, for the function of this name.
    store: Box<dyn Fn(&'static str) -> Store + Send + Sync>,
    clock: Clock,
    random: Random,
    folder: TempDir,
}

impl Deployment {
    /// The tables must exist. `settings` are environment variables, secret ones included.
    pub async fn new(
        settings: &[(&str, &str)],
        clock: Clock,
        store: impl Fn(&'static str) -> Store + Send + Sync + 'static,
    ) -> Self {
        let blueprint = Blueprint {
            settings: owned(&[&[("KEYWARD_AUDIENCE", "keyward-tests")], settings].concat()),
            store: Box::new(store),
            clock: clock.clone(),
            random: Random::seeded(1),
            folder: TempDir::new().unwrap(),
        };
        let ring = Ring::generate(&blueprint.random).to_json();
        std::fs::write(blueprint.pepper_file(), ring.expose_secret()).unwrap();

        // An admin key is minted even for a stack that is set to ignore it.
        let operator = Operator::new(blueprint.services(&[("KEYWARD_STORED_ADMIN_KEYS", "true")]));
        let admin = json!(operator.create_admin_key("Tests", AdminRole::Owner).await.unwrap());
        pepper::mark_tables(operator.services()).await.unwrap();
        let first = Function::new(blueprint.services(&[]));
        Self { clock, admin: admin.into(), blueprint, first }
    }

    /// Another function on the same store, cold.
    pub fn function(&self) -> Function {
        self.function_with(&[])
    }

    /// Another function on the same store, as after a deploy that changed these settings.
    pub fn function_with(&self, settings: &[(&str, &str)]) -> Function {
        Function::new(self.blueprint.services(settings))
    }

    /// Another function on the same store, whose clock disagrees with the stack's.
    pub fn function_on(&self, clock: Clock) -> Function {
        Function::new(Services { clock, ..self.function().services })
    }

    /// A webhook worker on the same store.
    pub fn worker(&self) -> Worker {
        let store = (self.blueprint.store)("WebhookWorker");
        Worker::new(Services { store, ..self.services.clone() })
    }

    /// A usage worker on the same store.
    pub fn usage_worker(&self, patience: Duration) -> UsageWorker {
        let store = (self.blueprint.store)("UsageWorker");
        UsageWorker::new(Services { store, ..self.services.clone() }, patience)
    }

    /// Sends `count` requests at once, spread over four new functions.
    pub async fn race(&self, count: usize, request: impl Fn(&Function) -> Request) -> Vec<Reply> {
        let functions: Vec<_> = (0..4).map(|_| self.function()).collect();
        join_all(
            functions.iter().cycle().take(count).map(|function| request(function).into_future()),
        )
        .await
    }

    /// A request with the admin key: `stack.as_admin("GET /api/keys")`.
    pub fn as_admin(&self, line: impl AsRef<str>) -> Request {
        self.call(line).key(&self.admin).from(OFFICE)
    }

    /// Issues a key; `body` is that of `POST /api/keys/create`.
    pub async fn key(&self, body: Value) -> Key {
        self.as_admin("POST /api/keys/create").json(body).await.created().into()
    }

    /// Self-service: `caller` issues a key.
    pub async fn mint(&self, caller: &Key, body: Value) -> Key {
        self.call("POST /v1/auth/api-keys").key(caller).json(body).await.created().into()
    }

    /// Gives the successor.
    pub async fn rotate(&self, key: &Key, body: Value) -> Key {
        self.as_admin(format!("POST /api/keys/{}/rotate", key.id)).json(body).await.created().into()
    }

    /// Mints another admin key, as the command line does.
    pub async fn admin_key(&self) -> Key {
        self.staff_key(AdminRole::Owner).await
    }

    pub async fn staff_key(&self, role: AdminRole) -> Key {
        let operator = Operator::new(self.services.clone());
        json!(operator.create_admin_key("Another admin", role).await.unwrap()).into()
    }

    /// An admin key that works only from [`HOME`], and until `expires_at`.
    pub async fn restricted_admin_key(&self, expires_at: i64) -> Key {
        let new = json!({ "ipAllowlist": [HOME], "expiresAt": expires_at }).to_string();
        let new: NewKey = serde_json::from_str(&new).unwrap();
        let operator = Operator::new(self.services.clone());
        let minted = operator
            .run(async |work| keys::create_admin(work, new.clone(), AdminRole::Owner).await)
            .await;
        json!(minted.unwrap()).into()
    }

    /// Has the cascade worker finish all that is under way.
    pub async fn finish_cascades(&self) {
        let store = (self.blueprint.store)("CascadeWorker");
        let services = Services { store, ..self.services.clone() };
        cascade::finish_all(&services, self.clock.now()).await.unwrap();
    }

    /// Makes a tenant and gives its id.
    pub async fn tenant(&self, body: Value) -> String {
        self.as_admin("POST /api/tenants").json(body).await.created()["id"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    /// A key's record as an admin sees it, which spends nothing of the key's.
    pub async fn record(&self, key: &Key) -> Value {
        self.as_admin(format!("GET /api/keys/{}", key.id)).await.ok()
    }

    pub async fn credits(&self, key: &Key) -> u64 {
        self.record(key).await["credits"]["remaining"].as_u64().unwrap()
    }

    pub async fn patch_key(&self, key: &Key, body: Value) -> Value {
        self.as_admin(format!("PATCH /api/keys/{}", key.id)).json(body).await.ok()
    }

    pub async fn patch_tenant(&self, id: &str, body: Value) -> Value {
        self.as_admin(format!("PATCH /api/tenants/{id}")).json(body).await.ok()
    }

    pub async fn revoke(&self, key: &Key) {
        self.as_admin(format!("DELETE /api/keys/{}", key.id)).await.ok();
    }

    /// Follows a listing's cursors to its end. `request` takes the `cursor=…` parameter, empty at first.
    pub async fn pages(&self, plural: &str, request: impl Fn(&str) -> Request) -> Vec<Vec<Value>> {
        let (mut pages, mut cursor) = (Vec::new(), String::new());
        while pages.len() < 1_000 {
            let data = request(&cursor).await.ok();
            pages.push(data[plural].as_array().unwrap().clone());
            match data["cursor"].as_str() {
                Some(next) => cursor = format!("cursor={next}"),
                None => return pages,
            }
        }
        panic!("the listing of {plural} never ends");
    }

    /// Moves the clock on, and has the webhook worker do all that is due.
    pub async fn work(&self, seconds: u64) {
        Local::new(self.worker()).run_due(|| self.advance(seconds)).await.unwrap();
    }

    /// Publishes an event to a key's tenant, and gives its id.
    pub async fn publish(&self, to: &Key, mut fields: Value) -> String {
        (fields["tenantId"], fields["type"], fields["data"]) =
            (json!(to.tenant), json!("test.event"), json!({ "note": "héllo" }));
        self.as_admin("POST /api/events").json(fields).await.data(202)["id"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    pub fn advance(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    /// The clock, in Unix milliseconds.
    pub fn now(&self) -> i64 {
        self.clock.now().millis()
    }

    /// The file that stands in for the pepper's secret.
    pub fn pepper_file(&self) -> PathBuf {
        self.blueprint.pepper_file()
    }
}

impl Deref for Deployment {
    type Target = Function;

    fn deref(&self) -> &Function {
        &self.first
    }
}

impl From<Value> for Key {
    fn from(record: Value) -> Self {
        let text = |field: &str| {
            record[field].as_str().unwrap_or_else(|| panic!("no {field} in {record}")).to_owned()
        };
        Self { id: text("id"), secret: text("key"), tenant: text("tenantId"), record }
    }
}

impl AsRef<str> for Key {
    fn as_ref(&self) -> &str {
        &self.secret
    }
}

impl Blueprint {
    pub(super) fn store_for(&self, function: &'static str) -> Store {
        (self.store)(function)
    }

    fn services(&self, overrides: &[(&str, &str)]) -> Services {
        self.services_on((self.store)(NOBODY), self.clock.clone(), overrides)
    }

    /// The services of a process that has this store and this clock.
    pub fn services_on(&self, store: Store, clock: Clock, overrides: &[(&str, &str)]) -> Services {
        let overrides = owned(overrides);
        let lookup = |name: &str| overrides.get(name).or(self.settings.get(name)).cloned();
        let configured = Configured::from_lookup(lookup).unwrap();
        Services {
            store,
            secrets: Secrets::from_file(self.pepper_file(), configured, clock.clone())
                .with_sso(lookup(SSO).map(|text| SsoSource::Given(text.into()))),
            settings: Arc::new(Settings::from_lookup(lookup).unwrap()),
            clock,
            random: self.random.clone(),
            resolver: Resolver::from_fn(|_| Ok(Vec::new())),
        }
    }

    fn pepper_file(&self) -> PathBuf {
        self.folder.path().join("pepper.json")
    }
}

/// The token in a portal's link.
pub fn token_in(url: &str) -> String {
    form_urlencoded::parse(url.split_once('#').unwrap().1.as_bytes()).next().unwrap().1.into()
}

fn owned(pairs: &[(&str, &str)]) -> HashMap<String, String> {
    pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect()
}
