//! The code flow, against a provider that can be made to say anything.

use keyward_store::Table;
use serde_json::{Value, json};

use super::{DANA, VIEW, entries};
use crate::harness::connections::query_of;
use crate::harness::staff::{BEGIN, CLIENT_SECRET, FINISH, IdentityProvider, member, overlay};
use crate::harness::{Function, HOME, Reply, Stack};

const STATUS: &str = "GET /v1/console/sso";
const REFUSED: &str = "SIGN_IN_REFUSED";
const UNAVAILABLE: &str = "DEPENDENCY_UNAVAILABLE";

struct Company {
    stack: Stack,
    provider: IdentityProvider,
    function: Function,
}

impl Company {
    async fn start() -> Self {
        let stack = Stack::with_webhooks().await;
        let provider = IdentityProvider::start(stack.clock.clone()).await;
        let function = stack.function_with(&[("KEYWARD_SSO", &provider.config().to_string())]);
        Self { stack, provider, function }
    }

    /// A cold function, whose configuration has these `changes`.
    fn function_with(&self, changes: Value, settings: &[(&str, &str)]) -> Function {
        let mut config = self.provider.config();
        overlay(&mut config, &changes);
        self.stack.function_with(&[&[("KEYWARD_SSO", &*config.to_string())], settings].concat())
    }

    async fn callback(&self, claims: Value) -> Value {
        self.provider.approve(&self.function.call(BEGIN).await.ok(), claims)
    }

    async fn finish(&self, callback: Value) -> Reply {
        self.function.call(FINISH).json(callback).await
    }

    async fn sign_in(&self, claims: Value) -> Reply {
        self.finish(self.callback(claims).await).await
    }

    async fn stored(&self) -> Vec<Value> {
        let mut items = Vec::new();
        for table in [Table::Keys, Table::Audit, Table::Failures, Table::Idempotency] {
            items.extend(self.stack.items.all(table).await);
        }
        items
    }

    async fn sessions(&self) -> usize {
        self.stack.as_admin("GET /api/staff-sessions").await.ok()["sessions"]
            .as_array()
            .unwrap()
            .len()
    }
}

fn owner() -> Value {
    member(DANA, &["owner"])
}

#[tokio::test]
async fn a_sign_in_gives_a_session_of_eight_hours_which_the_log_names() {
    let company = Company::start().await;
    let stack = &company.stack;
    assert_eq!(company.function.call(STATUS).await.ok(), json!({ "enabled": true }));
    let begun = company.function.call(BEGIN).header("host", "keys.example").await.ok();
    let asked = query_of(begun["url"].as_str().unwrap());
    assert_eq!(asked["redirect_uri"], "http://keys.example/console");
    assert_eq!(asked["scope"], "openid email profile");
    assert!(!begun.to_string().contains(CLIENT_SECRET));

    let callback = company.provider.approve(&begun, member("Dana@Example.com", &["owner"]));
    let session = company.function_with(json!({}), &[]).call(FINISH).json(callback).await.created();
    assert_eq!(session["expiresAt"], stack.now() + 8 * 3_600_000);
    let token = session["token"].as_str().unwrap();
    let seen = stack.call(VIEW).key(token).await.ok();
    assert_eq!([&seen["kind"], &seen["role"], &seen["person"]], ["admin", "owner", DANA]);
    let [entry] = &entries(stack, "type=staff_session.created").await[..] else { panic!() };
    assert_eq!(
        [&entry["person"], &entry["personType"], &entry["role"], &entry["ip"]],
        [DANA, "staff", "owner", HOME]
    );
    assert_eq!(entry["actor"], session["id"]);
    assert!(!stack.items.dump().await.contains(token));

    stack.advance(8 * 3_600 - 1);
    stack.call("GET /api/keys").key(token).await.ok();
    stack.advance(1);
    stack.call("GET /api/keys").key(token).await.refused(401, "API_KEY_EXPIRED");
}

#[tokio::test]
async fn the_highest_role_wins_and_no_match_gives_no_access() {
    let company = Company::start().await;
    for (claims, role) in [
        (member(DANA, &["viewer", "owner", "support"]), "owner"),
        (member(DANA, &["viewer", "other"]), "viewer"),
        (member("HELPDESK@example.com", &["viewer"]), "support"),
        (member("helpdesk@example.com", &["owner"]), "owner"),
        (json!({ "groups": "support" }), "support"),
    ] {
        assert_eq!(company.sign_in(claims).await.created()["role"], role);
    }
    for claims in [
        member(DANA, &["Owner", "owners"]),
        // The Kelvin sign is a `k` in lower case.
        member("helpdes\u{212a}@example.com", &[]),
        json!({ "email": "helpdesk@example.com" }),
        json!({ "groups": { "owner": true } }),
    ] {
        company.sign_in(claims).await.refused(403, REFUSED).says("You have no role here");
    }
    assert_eq!(company.sessions().await, 5);
    let refusals = entries(&company.stack, &format!("type=auth.failed&person={DANA}")).await;
    assert_eq!(refusals.iter().map(|it| &it["code"]).collect::<Vec<_>>(), [REFUSED]);
}

#[tokio::test]
async fn userinfo_fills_in_only_what_the_token_lacks_and_only_for_the_same_subject() {
    let company = Company::start().await;
    company.provider.behaviour().userinfo = member(DANA, &["owner"]);
    let session = company.sign_in(json!({})).await.created();
    assert_eq!([&session["role"], &session["person"]], ["owner", DANA]);
    assert_eq!(company.sign_in(json!({ "groups": ["viewer"] })).await.created()["role"], "viewer");
    company
        .sign_in(json!({ "sub": "user-2" }))
        .await
        .refused(503, UNAVAILABLE)
        .says("Invalid subject");

    // Userinfo vouches for its own address, and not for the token's.
    for userinfo in [json!({ "email_verified": true }), member(DANA, &[])] {
        company.provider.behaviour().userinfo = userinfo;
        company.sign_in(json!({ "email": "helpdesk@example.com" })).await.refused(403, REFUSED);
    }
}

#[tokio::test]
async fn the_claims_the_scopes_and_the_sessions_length_can_be_chosen() {
    let company = Company::start().await;
    company.provider.behaviour().metadata["token_endpoint_auth_methods_supported"] =
        json!(["client_secret_post"]);
    let changes = json!({
        "groupsClaim": "cognito:groups", "nameClaim": "preferred_username", "scopes": ["openid", "groups"], "sessionMinutes": 5,
    });
    let function = company.function_with(changes, &[]);
    let begun = function.call(BEGIN).await.ok();
    assert_eq!(query_of(begun["url"].as_str().unwrap())["scope"], "openid groups");
    let claims =
        json!({ "cognito:groups": ["viewer"], "groups": ["owner"], "preferred_username": "dana" });
    let session =
        function.call(FINISH).json(company.provider.approve(&begun, claims)).await.created();
    assert_eq!([&session["role"], &session["person"]], ["viewer", "dana"]);
    assert_eq!(session["expiresAt"], company.stack.now() + 300_000);
    let nameless = company
        .provider
        .approve(&function.call(BEGIN).await.ok(), json!({ "cognito:groups": ["viewer"] }));
    function.call(FINISH).json(nameless).await.refused(403, REFUSED).says("nameClaim");
    assert_eq!(entries(&company.stack, "type=auth.failed").await.len(), 1);
}

#[tokio::test]
async fn a_token_that_is_wrong_in_any_one_way_is_refused_and_stores_nothing() {
    let company = Company::start().await;
    let before = company.stored().await;
    for (fault, words) in [
        (json!({ "iss": "https://other.example" }), "Invalid issuer"),
        (json!({ "aud": "another-client" }), "Invalid audiences"),
        (json!({ "aud": ["keyward", "another-client"] }), "Invalid audiences"),
        (json!({ "azp": "another-client" }), "its azp must be this client"),
        (json!({ "nbf": company.stack.now() / 1_000 + 301 }), "nbf is in the future"),
        (json!({ "nonce": "another-nonce" }), "Invalid nonce"),
        (json!({ "nonce": null }), "Invalid nonce"),
        (json!({ "exp": company.stack.now() / 1_000 }), "Expired"),
    ] {
        let mut claims = owner();
        claims.as_object_mut().unwrap().extend(fault.as_object().unwrap().clone());
        company.sign_in(claims).await.refused(403, REFUSED).says(words);
    }
    for (key, words) in [(None, "No signature found"), (Some(2), "Signature verification failed")] {
        company.provider.behaviour().signing_key = key;
        company.sign_in(owner()).await.refused(403, REFUSED).says(words);
    }
    assert_eq!(company.stored().await, before);

    company.provider.behaviour().signing_key = Some(1);
    let shared = json!({ "aud": ["keyward", "a-project"], "azp": "keyward", "groups": ["owner"] });
    company.sign_in(shared).await.created();
}

#[tokio::test]
async fn an_unverified_email_is_refused_whatever_the_groups() {
    let company = Company::start().await;
    company.provider.behaviour().userinfo = member("helpdesk@example.com", &[]);
    for (groups, verified) in [(json!([]), json!(false)), (json!(["owner"]), json!("false"))] {
        let claims = json!({ "email": "helpdesk@example.com", "email_verified": verified, "groups": groups });
        company.sign_in(claims).await.refused(403, REFUSED).says("not verified");
    }
    company.provider.behaviour().userinfo = json!({ "email_verified": false, "groups": ["owner"] });
    for claims in [json!({ "email": DANA }), json!({ "email": DANA, "email_verified": true })] {
        company.sign_in(claims).await.refused(403, REFUSED).says("not verified");
    }
    assert_eq!(company.sessions().await, 0);
    assert!(entries(&company.stack, "person=helpdesk@example.com").await.is_empty());
}

#[tokio::test]
async fn a_callback_must_answer_the_attempt_that_it_comes_with() {
    let company = Company::start().await;
    let (own, other) = (company.callback(owner()).await, company.callback(owner()).await);
    let attempt = own["attempt"].as_str().unwrap();
    for (change, words) in [
        (json!({ "state": other["state"] }), "The state is not"),
        (json!({ "attempt": other["attempt"] }), "The state is not"),
        (json!({ "attempt": attempt[1..] }), "was not begun here"),
        (json!({ "code": other["code"] }), "invalid_grant"),
        (json!({ "iss": "https://other.example" }), "another issuer"),
    ] {
        let mut callback = own.clone();
        overlay(&mut callback, &change);
        company.finish(callback).await.refused(403, REFUSED).says(words);
    }
    let moved = company.function_with(json!({ "clientId": "another-client" }), &[]);
    moved.call(FINISH).json(own.clone()).await.refused(403, REFUSED).says("was changed");
    assert_eq!(company.sessions().await, 0);

    let mut callback = own;
    callback["iss"] = json!(company.provider.issuer);
    company.finish(callback).await.created();
    company.stack.advance(600);
    company.finish(other).await.refused(403, REFUSED).says("more than 10 minutes");
}

#[tokio::test]
async fn a_callback_works_once_even_if_the_provider_takes_its_code_again() {
    let company = Company::start().await;
    let callback = company.callback(owner()).await;
    let sends = (0..6).map(|_| company.finish(callback.clone()));
    let mut statuses: Vec<_> =
        futures_util::future::join_all(sends).await.iter().map(|it| it.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 403, 403, 403, 403, 403]);
    company.stack.advance(299);
    company.finish(callback).await.refused(403, REFUSED).says("used already");
    assert_eq!(company.sessions().await, 1);
}

#[tokio::test]
async fn the_providers_key_can_rotate_even_during_a_sign_in() {
    let company = Company::start().await;
    company.sign_in(owner()).await.created();
    let callback = company.callback(owner()).await;
    company.provider.behaviour().published_key = 2;
    company.sign_in(owner()).await.refused(403, REFUSED).says("Signature");
    company.provider.behaviour().signing_key = Some(2);
    company.finish(callback).await.created();
}

#[tokio::test]
async fn a_provider_that_hangs_or_is_down_stops_only_new_sign_ins() {
    let company = Company::start().await;
    let session = company.sign_in(owner()).await.created();
    let (callback, before) = (company.callback(owner()).await, company.stored().await);
    let the_rest_works = async |function: &Function| {
        for key in [session["token"].as_str().unwrap(), &company.stack.admin.secret] {
            function.call("GET /api/keys").key(key).await.ok();
        }
        assert_eq!(function.call(STATUS).await.ok()["enabled"], true);
    };
    company.provider.behaviour().hangs = true;
    let (late, ()) = tokio::join!(company.finish(callback), async {
        company.provider.has_hung().await;
        the_rest_works(&company.function).await;
    });
    late.refused(503, UNAVAILABLE).says("no answer came within 5 seconds");

    let unreachable = company.function_with(json!({ "issuer": "http://127.0.0.1:9" }), &[]);
    let reply = unreachable.call(BEGIN).await;
    reply
        .refused(503, UNAVAILABLE)
        .says("http://127.0.0.1:9/.well-known/openid-configuration")
        .says("refused");
    the_rest_works(&unreachable).await;
    assert_eq!(company.stored().await, before);
}

#[tokio::test]
async fn a_wrong_configuration_is_named_and_changes_nothing() {
    let company = Company::start().await;
    let (callback, before) = (company.callback(owner()).await, company.stored().await);
    let malformed =
        company.function_with(json!({ "roles": { "owner": { "groups": "owner" } } }), &[]);
    assert_eq!(malformed.call(STATUS).await.ok()["enabled"], true);
    for request in [malformed.call(BEGIN), malformed.call(FINISH).json(callback.clone())] {
        request
            .await
            .refused(503, UNAVAILABLE)
            .says("KEYWARD_SSO: roles.owner.groups: must be a list");
    }
    malformed.me(&company.stack.admin).await.ok();

    let stale = company.function_with(json!({ "clientSecret": "an-old-secret" }), &[]);
    stale.call(FINISH).json(callback).await.refused(503, UNAVAILABLE).says("invalid_client");
    let slashed =
        company.function_with(json!({ "issuer": format!("{}/", company.provider.issuer) }), &[]);
    slashed.call(BEGIN).await.refused(503, UNAVAILABLE).says("unexpected issuer");
    let guarded = company.function_with(json!({}), &[("KEYWARD_WEBHOOK_ALLOW_CIDRS", "")]);
    guarded.call(BEGIN).await.refused(503, UNAVAILABLE).says("must start with https://");
    company.provider.behaviour().metadata["authorization_endpoint"] = json!("javascript:alert(1)");
    company.function.call(BEGIN).await.refused(503, UNAVAILABLE).says("authorization_endpoint");
    assert_eq!(company.stored().await, before);
}

#[tokio::test]
async fn with_no_configuration_nothing_is_offered() {
    let stack = Stack::start().await;
    for function in [stack.function(), stack.function_with(&[("KEYWARD_SSO", "{}")])] {
        assert_eq!(function.call(STATUS).await.ok(), json!({ "enabled": false }));
        function.call(BEGIN).await.refused(404, "NOT_FOUND").says("not set up");
    }
}

#[tokio::test]
async fn admin_cidrs_and_a_rate_limit_apply_to_signing_in() {
    let company = Company::start().await;
    let office = company.function_with(json!({}), &[("KEYWARD_ADMIN_CIDRS", "203.0.113.0/24")]);
    let finish =
        async |from| office.call(FINISH).from(from).json(company.callback(owner()).await).await;
    finish(HOME).await.refused(403, "IP_NOT_ALLOWED").says(HOME);
    finish("203.0.113.5").await.created();

    let stray = || {
        office
            .call(FINISH)
            .from("192.0.2.1")
            .json(json!({ "attempt": "a", "code": "b", "state": "c" }))
    };
    for _ in 0..60 {
        stray().await.refused(403, REFUSED);
    }
    stray().await.refused(429, "RATE_LIMIT_EXCEEDED");
}
