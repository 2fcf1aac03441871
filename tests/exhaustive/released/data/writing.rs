//! Uses every feature once, so that the tables hold every kind of item, and notes what the API then answers.

use keyward_auth::signature::standard;
use keyward_core::credentials::admin::AdminRole;
use serde_json::{Map, Value, json};

use super::{BANK_SECRET, send};
use crate::harness::connections::{LOGIN, RESOURCE, encoded};
use crate::harness::revocation::revokes;
use crate::harness::signer::{AUDIENCE, Credential, Signer, b64, request_id};
use crate::harness::sockets::connect;
use crate::harness::tokens::PAGE;
use crate::harness::{
    Calls, ENDPOINTS, Endpoint, Fault, HOME, Key, Stack, pepper, portal, token_in,
};

const SCOPES: &str = "auth:manage audit:read webhooks:manage webhooks:read markets:read portfolio:read trades:read \
    trades:write payments:read payments:write refunds:read refunds:write merchant:read merchant:write";
const LOCKED: &str = "203.0.113.9";

/// The requests to make once the tables have been copied.
struct Script<'a> {
    stack: &'a Stack,
    later: Vec<Value>,
}

pub async fn data_set() -> Value {
    let stack = super::stack().await;
    let mut script = Script { stack: &stack, later: Vec::new() };
    script.past().await;
    script.erasure("Erased").await;
    stack.finish_erasures().await;
    let master = stack.master().await;
    let key = script.keys(&master.account).await;
    script.reference_apis(&key).await;
    let ticket = script.devices(&master).await;
    script.portal(&master.account).await;
    script.people(&master.account).await;
    script.unfinished_cascade().await;
    script.leak().await;
    script.plans().await;
    script.charges().await;
    script.subscription().await;
    script.support().await;
    script.tokens().await;
    script.connections().await;
    let endpoint = script.endpoints().await;
    stack.catch_up().await;
    stack.work(0).await;
    stack
        .on_endpoint(&endpoint, &stack.admin, "POST /replay")
        .json(json!({ "since": 0 }))
        .await
        .data(202);
    stack.publish(&key, json!({})).await;
    script.erasure("Being erased").await;
    let backup = String::from_utf8(stack.backup().await).unwrap();

    let tables: Value = serde_json::from_str(&stack.items.dump().await).unwrap();
    // Reads go first: what a write answers, and all that follows it, holds new random ids.
    let mut exchanges = script.later;
    exchanges
        .sort_by_key(|it| (it["from"] == LOCKED, !it["line"].as_str().unwrap().starts_with("GET")));
    for exchange in &mut exchanges {
        let reply = send(&stack, exchange).await;
        assert_eq!(reply.status, exchange["status"], "{reply:?}");
        let repeats = exchange["line"].as_str().unwrap().starts_with("GET")
            || reply.headers.contains_key("idempotent-replay");
        exchange["answer"] = match reply.code() {
            Some(code) => json!({ "code": code }),
            None if repeats => reply.json,
            // An OAuth answer has no `success`.
            None => (["success", "scope"].into_iter())
                .find_map(|field| Some(json!({ field: reply.json.get(field)? })))
                .unwrap_or_default(),
        };
    }
    let pepper: Value =
        serde_json::from_slice(&std::fs::read(stack.pepper_file()).unwrap()).unwrap();
    json!({ "now": stack.now(), "pepper": pepper, "tables": tables, "exchanges": exchanges, "ticket": ticket, "backup": backup.lines().collect::<Vec<_>>() })
}

impl Script<'_> {
    fn expect(
        &mut self,
        status: u16,
        line: &str,
        headers: &[(&str, String)],
        body: &str,
    ) -> &mut Value {
        let headers: Map<_, _> =
            headers.iter().map(|(name, value)| (name.to_string(), json!(value))).collect();
        self.later.push(json!({ "line": line, "from": HOME, "headers": headers, "body": body, "status": status }));
        self.later.last_mut().unwrap()
    }

    fn read(&mut self, key: &str, paths: &str) {
        for path in paths.split_whitespace() {
            self.expect(200, &format!("GET {path}"), &[("x-api-key", key.to_owned())], "");
        }
    }

    /// A day passes in it, so it goes before anything that would expire.
    async fn past(&mut self) {
        let stack = self.stack;
        let daily = |max: u64| json!({ "limits": [{ "name": "daily", "per": "day", "max": max }] });
        stack.tier("past", daily(5)).await;
        let credits = json!({ "remaining": 1, "refill": { "amount": 5, "interval": "daily" } });
        let key = stack.key(json!({ "tier": "past", "credits": credits })).await;
        stack.advance(86_400);
        stack.patch_key(&key, json!({ "credits": { "add": 7 } })).await;
        stack.tier("past", daily(6)).await;
        stack.patch_tenant(&key.tenant, json!({ "tier": "basic", "restartPeriod": true })).await;
        let guessing = stack.function_with(&[("KEYWARD_LOCKOUT_COUNTS", "guesses")]);
        guessing.fail(2, "203.0.113.10").await;

        let tenant = format!("/api/tenants/{}", key.tenant);
        let paths = format!(
            "/api/keys/{} {tenant}/limits?period=previous {tenant}/usage?to=2029-12-31",
            key.id
        );
        self.read(&stack.admin.secret, &paths);
    }

    async fn erasure(&mut self, name: &str) {
        let key = self.stack.key(json!({ "name": name })).await;
        self.stack.erase(&key.tenant).await.data(202);
        self.read(&self.stack.admin.secret, &format!("/api/tenants/{}", key.tenant));
        self.expect(401, "GET /v1/auth/api-keys/me", &[("x-api-key", key.secret)], "");
    }

    async fn keys(&mut self, tenant: &str) -> Key {
        let stack = self.stack;
        let full = json!({
            "tenantId": tenant,
            "name": "Every field, é",
            "tier": "pro",
            "scopes": SCOPES.split_whitespace().collect::<Vec<_>>(),
            "ipAllowlist": [HOME, "2001:db8::/32"],
            "rateLimit": 500,
            "expiresAt": stack.now() + 90 * 86_400_000,
            "metadata": { "plan": ["a", 1, null] },
            "webhookUrl": "http://127.0.0.1:9/hook",
        });
        let key = stack.key(full).await;
        let old = stack.key(json!({ "credits": { "remaining": 5, "refill": { "amount": 5, "interval": "daily" } } })).await;
        stack.me(&old).await.ok();
        pepper::rotate(stack).await;
        stack.advance(60);
        let (successor, child) =
            (stack.rotate(&old, json!({})).await, stack.mint(&key, json!({})).await);
        stack.revoke(&child).await;
        stack.me(&child).await.has_status(401);
        let (imported, hashed) = ("an-imported-key-0123456789", "7|a-hashed-key-0123456789");
        let by_hash =
            json!({ "keyHash": keyward_core::text::digest(&hashed[2..]), "hashScheme": "sanctum" });
        stack
            .as_admin("POST /api/keys/import")
            .json(json!({ "keys": [{ "key": imported }, by_hash] }))
            .await
            .ok();
        stack
            .call("POST /v1/auth/api-keys/me/webhook-secret/rotate")
            .key(&key)
            .json(json!({}))
            .await
            .ok();
        stack.fail(10, LOCKED).await;
        stack.call("GET /v1/markets").await.ok();

        let me = "GET /v1/auth/api-keys/me";
        for secret in [&key.secret, &old.secret, &successor.secret, imported, hashed] {
            self.read(secret, "/v1/auth/api-keys/me");
        }
        self.read(
            &stack.admin.secret,
            &format!("/api/keys /api/tenants /api/audit /api/keys/{}/usage", child.id),
        );
        self.read(
            &key.secret,
            "/v1/auth/api-keys /v1/account/usage /v1/webhooks/events /v1/webhooks/logs",
        );
        self.expect(401, me, &[("x-api-key", child.secret)], "");
        self.expect(429, me, &[("x-api-key", old.secret)], "")["from"] = LOCKED.into();
        self.expect(201, "POST /v1/auth/api-keys", &[("x-api-key", key.secret.clone())], "{}");
        key
    }

    async fn reference_apis(&mut self, key: &Key) {
        let stack = self.stack;
        let market = json!({ "title": "Rain?", "outcomes": ["Yes", "No"], "liquidity": "100000" });
        let market = id(stack.as_admin("POST /api/markets").json(market).await.created());
        let credit = format!("POST /api/tenants/{}/credit", key.tenant);
        stack.as_admin(credit).json(json!({ "amount": "50000.5" })).await.ok();
        let trade = |amount| {
            let order =
                json!({ "marketId": market, "outcomeIndex": 0, "side": "buy", "amount": amount });
            stack.call("POST /v1/trades").key(key).json(order)
        };
        let (filled, held) = (id(trade("10").await.created()), trade("25000").await.data(202));

        let (payment, once) =
            (json!({ "amount": 900, "currency": "EUR" }), ("idempotency-key", "once".to_owned()));
        let paid = id(stack
            .call("POST /v1/payments")
            .key(key)
            .headers([once.clone()])
            .json(payment.clone())
            .await
            .created());
        let settled =
            json!({ "tenantId": key.tenant, "paymentId": paid, "status": "succeeded" }).to_string();
        let signed = standard::sign(
            &[BANK_SECRET.parse().unwrap()],
            "m1",
            stack.clock.now(),
            settled.as_bytes(),
        );
        let bank = "POST /v1/provider-webhooks/bank";
        stack.call(bank).headers(signed.clone()).body(settled.clone()).await.ok();
        stack
            .call("POST /v1/refunds")
            .key(key)
            .json(json!({ "paymentId": paid, "amount": 300 }))
            .await
            .created();
        stack.call("PUT /v1/merchant/profile").key(key).json(json!({ "name": "Shop" })).await.ok();

        self.read(
            &key.secret,
            &format!("/v1/markets /v1/markets/{market}/predictions /v1/traces/{filled} /v1/trades"),
        );
        self.read(
            &key.secret,
            "/v1/portfolio /v1/portfolio/positions /v1/payments /v1/refunds /v1/merchant/profile",
        );
        let as_key = ("x-api-key", key.secret.clone());
        self.expect(201, "POST /v1/payments", &[as_key.clone(), once], &payment.to_string());
        self.expect(200, bank, &signed, &settled);
        let token = json!({ "token": held["confirmation"]["token"] }).to_string();
        self.expect(200, &format!("POST /v1/trades/{}/confirm", id(held)), &[as_key], &token);
    }

    /// Gives a ticket that has not been used.
    async fn devices(&mut self, master: &Signer) -> String {
        let stack = self.stack;
        let passkey = Signer::new(2, &master.account);
        master.call(stack, "POST /v1/auth/master-keys", passkey.named()).await.created();
        let session = stack.session(&passkey, json!({})).await;
        let (device, reader) = (stack.device(&session).await, stack.read_only(&session).await);
        let (mailbox, token) = stack.pairing(&device).await;
        assert_eq!(connect(stack, "open", &stack.ticket(&device).await).await, 200);

        let leaving = stack.device(&session).await;
        stack.ticket(&leaving).await;
        leaving.call(stack, "POST /v1/auth/logout", json!({})).await.ok();

        let header = |credential: &Credential| match credential {
            Credential::Header(name, value) => [(*name, value.clone())],
            _ => panic!("it is not sent in a header"),
        };
        let sessions = "GET /v1/auth/sessions";
        let triple = || session.triple(AUDIENCE, sessions, "", &request_id(stack.now()));
        let spent = triple();
        stack.call(sessions).headers(spent.clone()).await.ok();
        self.expect(409, sessions, &spent, "");
        self.expect(200, sessions, &triple(), "");
        for signer in [master, &passkey] {
            self.expect(
                200,
                sessions,
                &[],
                &signer.seal(&signer.payload(sessions, json!({}), stack.now())).to_string(),
            );
        }
        self.expect(200, "GET /v1/auth/device-keys", &header(&reader), "");
        self.expect(200, &format!("GET {mailbox}"), &header(&device), "");
        let keys =
            json!({ "session_pub": Signer::new(0, "").public_key(), "ecdh_pub": b64([9; 32]) });
        self.expect(204, &format!("PUT {mailbox}"), &header(&token), &keys.to_string());
        stack.ticket(&device).await
    }

    async fn plans(&mut self) {
        let stack = self.stack;
        let pers = ["second", "minute", "hour", "day", "week", "month", "total"];
        let mut limits = Vec::from(pers.map(|per| json!({ "name": per, "per": per, "max": 50 })));
        limits.push(json!({ "name": "batches", "per": "month", "unit": "credits", "max": 3, "feature": "batch", "soft": true, "alerts": [80] }));
        let key = stack.customer(json!(limits)).await;
        stack.as_admin("PATCH /api/settings").json(json!({ "defaultTier": "plan" })).await.ok();
        let verdict =
            stack.verdict(&key, json!({ "feature": "batch", "cost": 9, "estimate": true })).await;
        let receipt = verdict["receipt"].as_str().unwrap();
        stack.settle(receipt, 7).await.ok();
        let (admin, other_cost) =
            (stack.admin.secret.clone(), json!({ "receipt": receipt, "cost": 8 }));
        self.expect(409, "POST /api/keys/settle", &[("x-api-key", admin)], &other_cost.to_string());
        self.read(&stack.admin.secret, &format!("/api/usage /api/tenants/{}/usage", key.tenant));
        let terms = json!({
            "externalId": "cus_1", "metadata": { "seats": 2 }, "restartPeriod": true, "billingDay": 31,
            "limits": { "total": 1 }, "expiresAt": stack.now() + 86_400_000, "grantableScopes": ["markets:read"],
        });
        stack.patch_tenant(&key.tenant, terms).await;
        stack.grant(&key.tenant, "total", 1).await.ok();
        assert_eq!(stack.admitted(&key, 1).await, 1);

        let limits = format!("/api/tenants/{}/limits", key.tenant);
        let paths = format!(
            "/api/tiers/plan /api/settings /api/tenants?externalId=cus_1 {limits} {limits}?period=previous"
        );
        self.read(&stack.admin.secret, &paths);
        self.read(&key.secret, "/v1/auth/api-keys/me");
        self.expect(429, "GET /v1/markets", &[("x-api-key", key.secret)], "");
    }

    /// One charge is refunded by its id, and another's receipt is still to be used.
    async fn charges(&mut self) {
        let stack = self.stack;
        let monthly = json!({ "limits": [{ "name": "monthly", "per": "month", "max": 50 }] });
        stack.tier("charged", monthly).await;
        let key = stack.key(json!({ "tier": "charged" })).await;
        let check = |id| json!({ "chargeId": id, "route": "GET /a", "tag": "é", "ip": HOME });
        let kept = stack.verdict(&key, check("a-charge-that-is-kept")).await;
        stack.verdict(&key, check("a-charge-that-was-lost")).await;
        let lost =
            json!({ "chargeId": "a-charge-that-was-lost", "secondsAgo": 0, "keyId": key.id });
        stack.refund(lost).await.data(202);
        let adjustment = json!({ "credits": -3, "reason": "An outage", "reference": "ticket-1" });
        stack.adjust(&key.tenant, adjustment.clone()).await.created();

        let (tenant, admin) = (format!("/api/tenants/{}", key.tenant), &stack.admin.secret);
        let paths = ["charges", "charges/summary?by=tag", "adjustments", "usage"];
        self.read(admin, &paths.map(|path| format!("{tenant}/{path}")).join(" "));
        let admin = [("x-api-key", admin.clone())];
        self.expect(200, &format!("POST {tenant}/adjustments"), &admin, &adjustment.to_string());
        let receipt = json!({ "receipt": kept["receipt"] }).to_string();
        self.expect(200, "POST /api/keys/refund", &admin, &receipt);
    }

    /// One pack is part used and another withdrawn, a statement is open, and an estimate is still to be settled.
    async fn subscription(&mut self) {
        let stack = self.stack;
        let limit = json!({ "name": "monthly", "per": "month", "unit": "credits", "max": 5, "prepaid": true, "alertBelow": 90 });
        stack.tier("prepaid", json!({ "limits": [limit], "scopes": ["markets:read"], "grantableScopes": ["geo:write"] })).await;
        let key = stack.key(json!({ "tier": "prepaid" })).await;
        stack.pack(&key.tenant, 50, Some(stack.now() + 86_400_000)).await;
        stack.withdraw(&key.tenant, &stack.pack(&key.tenant, 7, None).await).await.ok();
        let [settled, open] = [stack.estimate(&key, 4).await, stack.estimate(&key, 3).await];
        stack.settle(&settled, 9).await.ok();
        stack.advance(1);
        let next = json!({ "tier": "plan", "at": "periodEnd" });
        stack
            .patch_tenant(
                &key.tenant,
                json!({ "restartPeriod": true, "nextTier": next, "paymentRequired": true }),
            )
            .await;
        stack.run_schedules().await;
        let url = json!({ "billingUrl": "https://example.com/billing" });
        stack.as_admin("PATCH /api/settings").json(url).await.ok();

        let (tenant, admin) = (format!("/api/tenants/{}", key.tenant), &stack.admin.secret);
        let paths = ["", "/packs", "/statements", "/limits"].map(|path| format!("{tenant}{path}"));
        self.read(admin, &format!("{} /api/tiers/prepaid", paths.join(" ")));
        let admin = [("x-api-key", admin.clone())];
        self.expect(
            200,
            "POST /api/keys/settle",
            &admin,
            &json!({ "receipt": open, "cost": 6 }).to_string(),
        );
        self.expect(
            200,
            "POST /api/keys/refund",
            &admin,
            &json!({ "receipt": settled }).to_string(),
        );
        self.expect(402, "GET /v1/markets", &[("x-api-key", key.secret)], "");
    }

    /// A token has spent one of its two credits.
    async fn tokens(&mut self) {
        let stack = self.stack;
        let public = stack.key(json!({ "tier": "basic", "allowedOrigins": [PAGE] })).await;
        let terms = json!({ "scopes": ["markets:read"], "subject": "user-42", "allowedOrigins": [PAGE], "credits": 2, "expiresIn": 3_600 });
        let token = stack.token(&stack.key(json!({ "tier": "basic" })).await, terms).await;
        assert_eq!(stack.code_of(&token, json!({ "origin": PAGE })).await, "VALID");
        self.read(&stack.admin.secret, &format!("/api/keys/{}", public.id));
        let other = "https://other.example";
        for (key, origin, status) in [
            (&public, PAGE, 200),
            (&public, other, 403),
            (&token, other, 403),
            (&token, PAGE, 200),
            (&token, PAGE, 429),
        ] {
            self.expect(
                status,
                "GET /v1/markets",
                &[("x-api-key", key.secret.clone()), ("origin", origin.to_owned())],
                "",
            );
        }
    }

    /// One connection of each sort, of which one has been refreshed, and a consent link that is still to be answered.
    async fn connections(&mut self) {
        let stack = self.stack;
        let tenant =
            stack.tenant(json!({ "name": "Connected", "grantableScopes": ["geo:read"] })).await;
        stack.offer_connections(None).await;
        let pasted = stack
            .connect_with(&stack.key(json!({ "tenantId": tenant, "scopes": ["geo:read"] })).await)
            .await;
        stack.offer_connections(Some(LOGIN)).await;
        let linked = stack.connect_tenant(&stack.admin, &tenant).await.refreshed(stack).await;
        let visit = stack.signed_in(&pasted.application, &stack.admin, &tenant).await;
        self.read(&stack.admin.secret, &format!("/api/tenants/{tenant}/connections"));
        let form = || ("content-type", "application/x-www-form-urlencoded".to_owned());
        for connected in [pasted, linked] {
            let headers = [
                ("x-keyward-verifier", stack.admin.secret.clone()),
                ("x-api-key", connected.access_token),
            ];
            self.expect(200, &format!("GET /v1/auth/check?resource={RESOURCE}"), &headers, "");
            let refresh = encoded(
                &[
                    ("grant_type", "refresh_token"),
                    ("client_id", &connected.application.id),
                    ("refresh_token", &connected.refresh_token),
                ],
                &[],
            );
            self.expect(200, "POST /oauth/token", &[form()], &refresh);
        }
        let fields: Vec<_> = visit.fields.iter().map(|(name, value)| (&**name, &**value)).collect();
        self.expect(
            303,
            "POST /oauth/consent",
            &[form(), ("cookie", visit.cookie.clone())],
            &encoded(&fields, &[("decision", "allow")]),
        );
    }

    async fn endpoints(&mut self) -> Endpoint {
        let stack = self.stack;
        let key = stack.endpoint_manager(&[]).await;
        let fields = json!({ "description": "Ours", "eventTypes": ["key.*", "tenant.expiring"] });
        let endpoint = stack.endpoint(&key, "http://127.0.0.1:9/hook", fields).await;
        stack.on_endpoint(&endpoint, &key, "POST /rotate-secret").await.ok();
        stack.on_endpoint(&endpoint, &key, "POST /test").await.data(202);
        stack.patch_key(&key, json!({ "expiresAt": stack.now() + 86_400_000 })).await;
        let operators = stack.endpoint(&stack.admin, "http://127.0.0.1:9/hook", json!({})).await;
        stack.switch_endpoint(&operators, true).await;
        stack.patch_tenant(&key.tenant, json!({ "name": "Renamed" })).await;
        let [own, operators] =
            [&endpoint, &operators].map(|it| format!("{ENDPOINTS}/{}/deliveries", it.id));
        self.read(&key.secret, &format!("{ENDPOINTS} {own}"));
        self.read(&stack.admin.secret, &format!("{ENDPOINTS} {operators}"));
        endpoint
    }

    async fn support(&mut self) {
        let stack = self.stack;
        let viewer = stack.staff_key(AdminRole::Viewer).await.secret;
        let key = stack.key(json!({ "name": "Suspended" })).await;
        stack.patch_key(&key, json!({ "disabled": true, "metadata": { "": 1.50 } })).await;
        stack.as_admin("PATCH /api/settings").json(json!({ "brandColor": "#0f766e" })).await.ok();
        let searches =
            format!("/api/keys?q=susp /api/keys?q={} /api/keys?status=disabled", &key.secret[..16]);
        self.read(
            &viewer,
            &format!("{searches} /api/settings /api/lockouts /api/audit?keyId={}", key.id),
        );
        self.expect(403, "GET /v1/auth/api-keys/me", &[("x-api-key", key.secret)], "");
        self.expect(403, "POST /api/keys/create", &[("x-api-key", viewer)], "{}");
    }

    /// Its function died on the way down, and a repeat must take it up from there.
    async fn unfinished_cascade(&mut self) {
        let stack = self.stack;
        let manager = || json!({ "scopes": ["auth:manage"] });
        let mut chain = vec![stack.key(manager()).await];
        for depth in 0..4 {
            chain.push(stack.mint(&chain[depth], manager()).await);
        }
        stack.patch_key(&chain[1], json!({ "name": "Edited" })).await;
        let cascade = format!("DELETE /api/keys/{}?cascade=true", chain[0].id);
        let last_write = Calls::writes().matching(revokes(&chain[3].id)).first(1);
        let by_staff = stack
            .call(&cascade)
            .key(stack.staff_session("sam@example.com", AdminRole::Support).await);
        stack.proxy.inject(last_write, Fault::HangAfter).kill(by_staff).await;
        self.expect(200, &cascade, &[("x-api-key", stack.admin.secret.clone())], "");
        self.expect(401, "POST /v1/auth/api-keys", &[("x-api-key", chain[4].secret.clone())], "{}");
    }

    /// A key has passed its rate limit on and set a sibling's URL, and the function of a cascade that spares the former has died.
    async fn leak(&mut self) {
        let stack = self.stack;
        let leaked = stack.key(json!({ "scopes": ["auth:manage"], "rateLimit": 30 })).await;
        let (spared, sibling) =
            (stack.mint(&leaked, json!({})).await, stack.mint(&leaked, json!({})).await);
        stack.advance(1);
        let edit = stack.call(format!("PATCH /v1/auth/api-keys/{}", sibling.id)).key(&leaked);
        edit.json(json!({ "webhookUrl": "http://127.0.0.1:9/hook" })).await.ok();
        let cascade = format!("DELETE /api/keys/{}?cascade=true&since={}", leaked.id, stack.now());
        let first_write = Calls::writes().matching(revokes(&leaked.id)).first(1);
        stack.proxy.inject(first_write, Fault::HangAfter).kill(stack.as_admin(&cascade)).await;
        self.read(&sibling.secret, "/v1/auth/api-keys/me");
        self.expect(200, &cascade, &[("x-api-key", stack.admin.secret.clone())], "");
        self.expect(200, "DELETE /v1/auth/api-keys/me", &[("x-api-key", spared.secret)], "");
    }

    /// A staff session has opened a read-only portal for a user, and another has ended.
    async fn people(&mut self, tenant: &str) {
        let stack = self.stack;
        let session = stack.staff_session("dana@example.com", AdminRole::Owner).await;
        stack.revoke(&stack.staff_session("lee@example.com", AdminRole::Viewer).await).await;
        let link = stack.call(format!("POST /api/tenants/{tenant}/portal-link")).key(&session);
        let link = link.json(json!({ "user": "kim", "readOnly": true })).await.created();
        let start = stack.call(portal::START).key(token_in(link["url"].as_str().unwrap()));
        let portal = start.await.created()["token"].as_str().unwrap().to_owned();
        self.read(&portal, "/v1/console/session /v1/audit/logs?person=kim");
        self.read(&session.secret, "/api/staff-sessions /api/staff-sessions?status=revoked");
        self.expect(403, "POST /v1/auth/api-keys", &[("x-api-key", portal)], "{}");
        self.expect(403, "POST /api/keys/verify", &[("x-api-key", session.secret)], "{}");
    }

    async fn portal(&mut self, tenant: &str) {
        let stack = self.stack;
        self.read(&portal::session(stack, &stack.admin, tenant).await, "/v1/console/session");
        let link = portal::link(stack, &stack.admin, tenant).await;
        self.expect(201, "POST /v1/console/session", &[("x-api-key", link)], "");
    }
}

fn id(record: Value) -> String {
    record["id"].as_str().unwrap().to_owned()
}
