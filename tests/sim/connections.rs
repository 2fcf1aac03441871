//! What the scenarios that connect an application share.

pub mod consents;
pub mod refreshes;

use keyward_core::credentials::connection::Renewal;
use keyward_core::random::Random;
use keyward_store::Table;
use serde_json::{Value, json};

use crate::harness::connections::{Application, RESOURCE, Visit, query_of};
use crate::harness::{Function, Key, Reply, Request};
use crate::world::World;

/// The scopes that an application can be given.
pub const OFFERED: [&str; 2] = ["markets:read", "portfolio:read"];
const SETTINGS: &[(&str, &str)] = &[("KEYWARD_LOCKOUT_EXEMPT", "0.0.0.0/0")];

/// A new tenant at the consent page.
struct Customer {
    /// It manages the tenant's keys. If there is no `linker`, it is the one to paste, and has `CREDITS`.
    key: Key,
    /// The admin key that made its consent link.
    linker: Option<Key>,
    visit: Visit,
}

impl Customer {
    const CREDITS: u64 = 1_000;

    /// It agrees to the first of `OFFERED`, and could have agreed to both.
    async fn arrive(world: &World, application: &Application, by_link: bool) -> Self {
        let tenant = json!({ "name": "Acme", "tier": "pro", "grantableScopes": OFFERED });
        let tenant = world.tenant(tenant).await;
        let credits = (!by_link).then(|| json!({ "remaining": Self::CREDITS }));
        let scopes = [OFFERED[0], OFFERED[1], "auth:manage"];
        let key = json!({ "tenantId": tenant, "scopes": scopes, "credits": credits });
        let key = world.key(key).await;
        let visit = application.begin(world, &[("scope", OFFERED[0])]).await;
        if !by_link {
            return Self { key, linker: None, visit };
        }
        let linker = world.admin_key().await;
        let link = world.consent_link(&linker, &tenant, &visit).await;
        Self { key, linker: Some(linker), visit: with_link(visit, &link) }
    }

    fn allow(&self, function: &Function) -> Request {
        self.visit.allow(function, if self.linker.is_some() { "" } else { &self.key.secret })
    }

    /// Revokes what its consent rests on: the pasted key, or the link's admin key.
    fn revoke_maker(&self, world: &World, function: &Function, cascade: bool) -> Request {
        let id = &self.linker.as_ref().unwrap_or(&self.key).id;
        function.call(format!("DELETE /api/keys/{id}?cascade={cascade}")).key(&world.admin)
    }
}

/// Switches the code flow on, and registers an application. With no `loginUrl`, both a key and a link can consent.
pub async fn offer(world: &World) -> Application {
    let oauth = json!({ "resources": [RESOURCE], "scopes": OFFERED });
    world.as_admin("PATCH /api/settings").json(json!({ "oauth": oauth })).await.ok();
    world.register(json!({})).await
}

/// The same browser, once it has followed a consent link.
pub fn with_link(mut visit: Visit, url: &str) -> Visit {
    visit.fields.extend(query_of(url));
    visit
}

/// The id of the connection that `code` is of.
pub async fn id_of(world: &World, code: &str) -> String {
    let keyring = world.services.secrets.holding(1).await.unwrap();
    Renewal::open(code, &keyring.ring).unwrap().connection_id(&keyring.ring).to_string()
}

/// A tenant's connections as they are stored, with those whose codes were lost.
pub fn stored(world: &World, tenant: &str) -> Vec<Value> {
    let mut items = world.items(Table::Keys);
    items.retain(|it| it["tenantId"]["S"] == tenant && it["kind"]["M"]["is"]["S"] == "connection");
    items
}

/// Sends a request to any process, once.
async fn ask(world: &World, dice: &Random, request: impl Fn(&Function) -> Request) -> Reply {
    let process = world.process(dice);
    world.ask(&process, request(&process.function)).await
}

/// Sends a request until its answer is not a 503, and gives how many calls that took.
async fn insist(
    world: &World,
    dice: &Random,
    request: impl Fn(&Function) -> Request,
) -> (Reply, usize) {
    for calls in 1..200 {
        match ask(world, dice, &request).await {
            reply if reply.status == 503 => world.think(dice, 500).await,
            reply => return (reply, calls),
        }
    }
    panic!("a request was never answered")
}

fn is_invalid_grant(reply: &Reply) -> bool {
    reply.status == 400 && reply.json["error"] == "invalid_grant"
}
