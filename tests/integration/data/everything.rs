//! A customer that has used every feature, with marked text and IP addresses in all that takes them.

use serde_json::{Value, json};

use crate::harness::connections::{Connected, REDIRECT, RESOURCE};
use crate::harness::signer::{Credential, PASSKEY_SETTINGS, SESSIONS, Signer, pairing_keys};
use crate::harness::sockets::connect_from;
use crate::harness::{Answer, ENDPOINTS, Key, Receiver, Request, Stack, portal};

const SCOPES: [&str; 8] = [
    "auth:manage",
    "webhooks:manage",
    "geo:read",
    "markets:read",
    "trades:write",
    "payments:write",
    "refunds:write",
    "merchant:write",
];

pub struct Customer {
    pub tenant: String,
    /// It is in each free text.
    pub mark: &'static str,
    /// The start of each of its IP addresses.
    pub network: &'static str,
    pub key: Key,
    pub imported: String,
    /// An estimate that has not been settled.
    pub receipt: String,
    pub master: Signer,
    /// Keys, a token, a public key and a portal.
    secrets: Vec<String>,
    session: Signer,
    device: Credential,
    connected: Connected,
}

/// A stack with a plan, and an operator's endpoint that repeats what it is sent.
pub async fn stack() -> (Stack, Receiver) {
    let stack = Stack::with_stream(&PASSKEY_SETTINGS).await;
    let receiver = Receiver::start(|_| Answer::Echo).await;
    let limit = json!({ "name": "monthly", "per": "month", "unit": "credits", "max": 1_000, "prepaid": true, "alerts": [1] });
    let features = ["websocket"];
    stack.tier("plan", json!({ "scopes": SCOPES, "features": features, "limits": [limit] })).await;
    stack.endpoint(&stack.admin, &receiver.url, json!({})).await;
    stack.offer_connections(None).await;
    (stack, receiver)
}

impl Customer {
    pub async fn of(
        stack: &Stack,
        receiver: &Receiver,
        mark: &'static str,
        network: &'static str,
    ) -> Self {
        let (ip, url) = (format!("{network}7"), format!("{}?{mark}", receiver.url));
        let text = |what: &str| format!("{mark} {what}");
        let once =
            |request: Request| request.header("idempotency-key", stack.services.random.base62(12));
        let admin = async |line: String, body: Value| {
            let reply = once(stack.as_admin(line)).json(body).await;
            reply.has_status_below(300);
            reply.json["data"].clone()
        };
        let allowlist = json!([format!("{network}0/24"), "198.51.100.0/24"]);
        let terms = |what| json!({ "name": text(what), "externalId": text(what), "metadata": { mark: mark }, "ipAllowlist": allowlist });
        let tenant = admin("POST /api/tenants".into(), terms("first")).await["id"]
            .as_str()
            .unwrap()
            .to_owned();
        let on_tenant = |line: &str| line.replace("{}", &format!("/api/tenants/{tenant}"));
        admin(on_tenant("PATCH {}"), terms("second")).await;
        admin(
            on_tenant("PATCH {}"),
            json!({ "tier": "plan", "expiresAt": stack.now() + 86_400_000 }),
        )
        .await;
        admin(
            on_tenant("POST {}/grants"),
            json!({ "limit": "monthly", "amount": 5, "reference": text("grant") }),
        )
        .await;
        admin(on_tenant("POST {}/packs"), json!({ "credits": 50, "reference": text("pack") }))
            .await;
        admin(
            on_tenant("POST {}/adjustments"),
            json!({ "credits": -1, "reason": text("why"), "reference": text("ticket") }),
        )
        .await;

        let fields = json!({
            "tenantId": tenant, "name": text("key"), "metadata": { "who": mark }, "scopes": SCOPES, "ipAllowlist": allowlist,
            "webhookUrl": url, "expiresAt": stack.now() + 86_400_000,
        });
        let old: Key = admin("POST /api/keys/create".into(), fields).await.into();
        admin(
            format!("PATCH /api/keys/{}", old.id),
            json!({ "name": text("renamed"), "webhookUrl": format!("{url}2") }),
        )
        .await;
        let key: Key = admin(format!("POST /api/keys/{}/rotate", old.id), json!({})).await.into();
        let imported = format!("{mark}-an-imported-key-0123456789abcdefghijklmnop");
        let row = json!({ "key": imported, "prefix": mark, "tenantId": tenant, "name": text("imported") });
        admin("POST /api/keys/import".into(), json!({ "keys": [row] })).await;
        let origins = json!([format!("https://{mark}.example")]);
        let public =
            stack.sibling(&key, json!({ "scopes": ["geo:read"], "allowedOrigins": origins })).await;

        let own = async |line: &str, body: Value| {
            let reply = once(stack.call(line)).key(&key).from(&ip).json(body).await;
            reply.has_status_below(300);
            reply.json["data"].clone()
        };
        let child: Key =
            own("POST /v1/auth/api-keys", json!({ "name": text("child") })).await.into();
        stack.call(format!("DELETE /v1/auth/api-keys/{}", child.id)).key(&key).from(&ip).await.ok();
        stack.me(&child).from(&ip).await.has_status(401);
        // That counted towards a lockout, whose item names no tenant and lapses by itself.
        stack.advance(660);
        stack.lose(|item| item.partition.starts_with("LOCKOUT#")).await;
        let endpoint = async || {
            own(&format!("POST {ENDPOINTS}"), json!({ "url": url, "description": text("hook") }))
                .await
        };
        let [kept, deleted] = [endpoint().await, endpoint().await]
            .map(|it| format!("{ENDPOINTS}/{}", it["id"].as_str().unwrap()));
        own(&format!("PATCH {kept}"), json!({ "url": format!("{url}3") })).await;
        admin(
            "POST /api/events".into(),
            json!({ "tenantId": tenant, "type": "order.shipped", "data": { "to": mark } }),
        )
        .await;
        own(
            "POST /v1/payments",
            json!({ "amount": 9, "currency": "EUR", "reference": text("order") }),
        )
        .await;
        own("PUT /v1/merchant/profile", json!({ "name": text("shop"), "website": mark })).await;
        let token = stack.token(&key, json!({ "subject": mark, "credits": 9 })).await;
        let asked = json!({ "ip": ip, "route": format!("GET /{mark}"), "tag": mark, "cost": 20, "estimate": true });
        let receipt = stack.verdict(&key, asked).await["receipt"].as_str().unwrap().to_owned();
        assert_eq!(stack.code_of(&token, json!({ "ip": ip })).await, "VALID");
        let refused = json!({ "ip": ip, "route": format!("GET /{mark}"), "feature": mark });
        assert_eq!(stack.code_of(&key, refused).await, "FEATURE_NOT_IN_TIER");

        let master = Signer::new(1, &tenant);
        admin(on_tenant("POST {}/master-keys"), master.named()).await;
        let session = stack.session(&master, json!({})).await;
        let device = stack.device(&session).await;
        let (mailbox, writer) = stack.pairing(&device).await;
        writer
            .call(stack, format!("PUT {mailbox}"), pairing_keys())
            .from(&ip)
            .await
            .has_status(204);
        assert_eq!(connect_from(stack, &tenant, &stack.ticket(&device).await, &ip).await, 200);
        let portal = portal::session(stack, &stack.admin, &tenant).await;
        stack
            .call("POST /v1/auth/api-keys")
            .key(&portal)
            .from(&ip)
            .json(json!({ "name": text("by portal") }))
            .await
            .created();

        let redirect = format!("{REDIRECT}/{mark}");
        let application = stack
            .register(json!({ "client_name": text("chat"), "redirect_uris": [redirect] }))
            .await;
        let to = [("redirect_uri", &*redirect)];
        let code =
            application.begin(stack, &to).await.allow(stack, &key.secret).await.granted_code();
        let connected = application.connected(&application.exchange(stack, &code, &to).await);

        stack.catch_up().await;
        stack.work(0).await;
        stack.call(format!("DELETE {deleted}")).key(&key).from(&ip).await.ok();
        let secrets = vec![
            old.secret,
            key.secret.clone(),
            imported.clone(),
            public.secret,
            token.secret,
            portal,
        ];
        Self {
            tenant,
            mark,
            network,
            key,
            imported,
            receipt,
            master,
            secrets,
            session,
            device,
            connected,
        }
    }

    /// Sends a request with each of its credentials, and gives the code of each refusal.
    pub async fn traffic(&self, stack: &Stack) -> Vec<String> {
        let (ip, mut codes) = (format!("{}9", self.network), Vec::new());
        for secret in self.secrets.iter().chain([&self.connected.access_token]) {
            let origin = format!("https://{}.example", self.mark);
            let asked = json!({ "key": secret, "ip": ip, "tag": self.mark, "origin": origin, "resource": RESOURCE });
            let verdict = stack.as_admin("POST /api/keys/verify").json(asked).await.ok();
            codes.push(verdict["code"].as_str().unwrap().to_owned());
        }
        let signed = [&self.master, &self.session].map(|it| it.call(stack, SESSIONS, Value::Null));
        for request in
            signed.into_iter().chain([self.device.call(stack, "POST /v1/ws-tickets", json!({}))])
        {
            codes.push(request.from(&ip).await.code().unwrap_or("VALID").to_owned());
        }
        codes
    }

    pub async fn can_refresh(&self, stack: &Stack) -> bool {
        self.connected.refresh(stack, &[]).await.status == 200
    }

    /// The items that hold its text, its IP addresses or its wallet's address.
    pub async fn traces(&self, stack: &Stack) -> Vec<(keyward_store::ItemKind, String)> {
        let mut traces = Vec::new();
        for text in [self.mark, self.network, &self.master.public_key()] {
            traces.extend(stack.holding(text).await);
        }
        traces
    }
}
