//! Staff sessions, and an identity provider on loopback that says whatever a test tells it to.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use axum::extract::{Form, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use http::{HeaderMap, StatusCode};
use keyward_core::credentials::admin::AdminRole;
use keyward_core::time::Clock;
use keyward_manage::Operator;
use keyward_manage::credentials::staff;
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, SigningKey};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::connections::{Parameters, query_of};
use super::{Deployment, Key};

pub const BEGIN: &str = "POST /v1/console/sso";
pub const FINISH: &str = "POST /v1/console/sso/session";
pub const CLIENT_ID: &str = "keyward";
pub const CLIENT_SECRET: &str = "the-clients-secret";

impl Deployment {
    /// A session such as a sign-in gives, with no provider.
    pub async fn staff_session(&self, person: &str, role: AdminRole) -> Key {
        self.staff_session_for(person, role, staff::LONGEST_SESSION).await
    }

    pub async fn staff_session_for(&self, person: &str, role: AdminRole, life: Duration) -> Key {
        let operator = Operator::new(self.services.clone());
        let start = operator.run(async |work| {
            staff::start(work, person.parse().unwrap(), person, role, life).await
        });
        let (session, secret) = start.await.unwrap();
        let (id, secret) = (session.id.to_string(), secret.expose().to_owned());
        Key { id, secret, tenant: "ten_admin".to_owned(), record: json!(session) }
    }
}

/// It checks the client's secret, PKCE and the redirect URI. Unlike a real one, it takes a code any number of times.
pub struct IdentityProvider {
    pub issuer: String,
    shared: Arc<Shared>,
    _server: JoinSet<()>,
}

pub struct Behaviour {
    /// The number of the key that it publishes.
    pub published_key: u8,
    /// The number of the key that it signs with. With `None`, `alg` is `none`.
    pub signing_key: Option<u8>,
    pub metadata: Value,
    /// What userinfo adds to the subject.
    pub userinfo: Value,
    pub hangs: bool,
    /// By code: the authorization request, and the ID token's claims.
    grants: HashMap<String, (Parameters, Value)>,
}

struct Shared {
    behaviour: Mutex<Behaviour>,
    clock: Clock,
    hung: Notify,
}

impl IdentityProvider {
    pub async fn start(clock: Clock) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let issuer = format!("http://{}", listener.local_addr().unwrap());
        let metadata = json!({
            "issuer": issuer,
            "authorization_endpoint": format!("{issuer}/authorize"),
            "token_endpoint": format!("{issuer}/token"),
            "userinfo_endpoint": format!("{issuer}/userinfo"),
            "jwks_uri": format!("{issuer}/keys"),
            "response_types_supported": ["code"],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["ES256", "none"],
        });
        let behaviour = Mutex::new(Behaviour {
            published_key: 1,
            signing_key: Some(1),
            metadata,
            userinfo: json!({}),
            hangs: false,
            grants: HashMap::new(),
        });
        let shared = Arc::new(Shared { behaviour, clock, hung: Notify::new() });
        let router = Router::new()
            .route("/.well-known/openid-configuration", get(describe))
            .route("/keys", get(keys))
            .route("/token", post(token))
            .route("/userinfo", get(userinfo))
            .with_state(shared.clone());
        let mut server = JoinSet::new();
        server.spawn(async { axum::serve(listener, router).await.unwrap() });
        Self { issuer, shared, _server: server }
    }

    /// A value for `KEYWARD_SSO`. Each role has a group of its own name, and `support` also has an email address.
    pub fn config(&self) -> Value {
        let roles = json!({
            "owner": { "groups": ["owner"] },
            "support": { "groups": ["support"], "emails": ["Helpdesk@example.com"] },
            "viewer": { "groups": ["viewer"] },
        });
        json!({ "issuer": self.issuer, "clientId": CLIENT_ID, "clientSecret": CLIENT_SECRET, "roles": roles })
    }

    pub fn behaviour(&self) -> MutexGuard<'_, Behaviour> {
        self.shared.behaviour.lock().unwrap()
    }

    /// Waits until a request is being left unanswered.
    pub async fn has_hung(&self) {
        self.shared.hung.notified().await;
    }

    /// Signs a person in for a sign-in that has `begun`, and gives the body that finishes it. `claims` are laid over
    /// those of a sound ID token.
    pub fn approve(&self, begun: &Value, claims: Value) -> Value {
        let asked = query_of(begun["url"].as_str().unwrap());
        assert_eq!((&*asked["response_type"], &*asked["code_challenge_method"]), ("code", "S256"));
        let now = self.shared.clock.now().seconds();
        let mut all = json!({
            "iss": self.issuer, "aud": asked["client_id"], "sub": "user-1", "nonce": asked["nonce"], "iat": now, "exp": now + 300,
        });
        overlay(&mut all, &claims);
        let mut behaviour = self.behaviour();
        let code = format!("code-{}", behaviour.grants.len());
        let callback =
            json!({ "attempt": begun["attempt"], "code": code, "state": asked["state"] });
        behaviour.grants.insert(code, (asked, all));
        callback
    }
}

/// The claims of a person with a verified email address.
pub fn member(email: &str, groups: &[&str]) -> Value {
    json!({ "email": email, "email_verified": true, "groups": groups })
}

/// A `null` takes a field away.
pub fn overlay(base: &mut Value, changes: &Value) {
    let fields = base.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
}

fn signing_key(number: u8) -> SigningKey {
    SigningKey::from_slice(&[number; 32]).unwrap()
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

async fn describe(State(shared): State<Arc<Shared>>) -> Json<Value> {
    if shared.behaviour.lock().unwrap().hangs {
        shared.hung.notify_one();
        std::future::pending::<()>().await;
    }
    Json(shared.behaviour.lock().unwrap().metadata.clone())
}

/// Every key has the same id, so that only its signature tells a forgery.
async fn keys(State(shared): State<Arc<Shared>>) -> Json<Value> {
    let key = signing_key(shared.behaviour.lock().unwrap().published_key);
    let point = key.verifying_key().to_sec1_point(false);
    let (x, y) = (encode(point.x().unwrap()), encode(point.y().unwrap()));
    Json(
        json!({ "keys": [{ "kty": "EC", "crv": "P-256", "use": "sig", "kid": "key", "x": x, "y": y }] }),
    )
}

async fn token(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
    Form(form): Form<Parameters>,
) -> (StatusCode, Json<Value>) {
    let behaviour = shared.behaviour.lock().unwrap();
    let is_the_client = match behaviour.metadata.get("token_endpoint_auth_methods_supported") {
        Some(_) => form.get("client_secret").is_some_and(|it| it == CLIENT_SECRET),
        None => {
            let login = BASE64_STANDARD.encode(format!("{CLIENT_ID}:{CLIENT_SECRET}"));
            headers.get("authorization").is_some_and(|it| *it == format!("Basic {login}"))
        }
    };
    if !is_the_client {
        return (StatusCode::UNAUTHORIZED, Json(json!({ "error": "invalid_client" })));
    }
    let grant = behaviour.grants.get(&form["code"]).filter(|(asked, _)| {
        asked["code_challenge"] == encode(Sha256::digest(&form["code_verifier"]))
            && asked["redirect_uri"] == form["redirect_uri"]
    });
    let Some((_, claims)) = grant else {
        return (StatusCode::BAD_REQUEST, Json(json!({ "error": "invalid_grant" })));
    };
    let header = json!({ "alg": behaviour.signing_key.map_or("none", |_| "ES256"), "kid": "key" });
    let signed = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
    let signature = behaviour.signing_key.map(|number| {
        let signature: Signature = signing_key(number).sign(signed.as_bytes());
        encode(signature.to_bytes())
    });
    let id_token = format!("{signed}.{}", signature.unwrap_or_default());
    (
        StatusCode::OK,
        Json(json!({ "access_token": "access", "token_type": "Bearer", "id_token": id_token })),
    )
}

async fn userinfo(State(shared): State<Arc<Shared>>, headers: HeaderMap) -> Json<Value> {
    assert_eq!(headers["authorization"], "Bearer access");
    let mut claims = json!({ "sub": "user-1" });
    overlay(&mut claims, &shared.behaviour.lock().unwrap().userinfo);
    Json(claims)
}
