//! Forward auth through real nginx, Caddy and Traefik, with the configurations that the manual gives.

mod site;

use serde_json::json;

use self::site::{BALANCER, Proxy, Site};
use crate::harness::signer::Credential;
use crate::harness::{Calls, Fault, WRONG_KEY};

const IDENTITY: [&str; 6] = [
    "x-keyward-key-id",
    "x-keyward-tenant-id",
    "x-keyward-scopes",
    "x-keyward-subaccount",
    "x-keyward-charge-id",
    "x-keyward-subject",
];

#[tokio::test]
async fn nginx_does_what_the_manual_says() {
    does_what_the_manual_says(Proxy::Nginx).await;
}

#[tokio::test]
async fn caddy_does_what_the_manual_says() {
    does_what_the_manual_says(Proxy::Caddy).await;
}

#[tokio::test]
async fn traefik_does_what_the_manual_says() {
    does_what_the_manual_says(Proxy::Traefik).await;
}

async fn does_what_the_manual_says(proxy: Proxy) {
    let Some(site) = Site::start(proxy, str::to_owned).await else { return };
    site.assert_guarded().await;
    // A device key can have only the scopes for reading.
    let site = Site::start(proxy, |it| it.replace("orders:read", "markets:read")).await.unwrap();
    site.assert_finds_the_client_behind_a_balancer().await;
    site.assert_sends_each_kind_of_key_and_no_other_header().await;
    site.assert_names_a_tokens_subject().await;
    site.assert_keeps_a_public_key_to_its_origins().await;
}

#[tokio::test]
async fn a_caddy_that_passes_on_its_clients_query_gives_nothing_away() {
    let site = Site::start(Proxy::Caddy, |it| it.replace("?scope=orders:read", "")).await.unwrap();
    let key = site.stack.key(json!({ "credits": { "remaining": 8 } })).await;
    let forged = [("x-original-uri", "/orders?other=1"), ("x-forwarded-uri", "/orders?other=1")];
    let free = [
        "cost=0",
        "cost=%30",
        "cost=0#x",
        "cost=0&cost=0",
        "cost=12.50",
        "page=2&sort=",
        "public=true&cost=0",
    ];
    for (spent, query) in (1..).zip(free) {
        let answer = site.send(3, &format!("GET /orders?{query}"), &key.secret, &forged).await;
        assert_eq!((answer.status, site.stack.credits(&key).await), (200, 8 - spent), "{query}");
    }
    for (query, key, code) in [
        ("scope=a:b", &*key.secret, "INSUFFICIENT_SCOPE"),
        ("feature=support", &key.secret, "FEATURE_NOT_IN_TIER"),
        ("public=true", "", "API_KEY_MISSING"),
        ("cost=2", &key.secret, "CREDITS_EXHAUSTED"),
    ] {
        assert_eq!(
            site.send(3, &format!("GET /orders?{query}"), key, &forged).await.json["code"],
            code
        );
    }
}

impl Site {
    async fn assert_guarded(mut self) {
        let stack = &self.stack;
        let terms = json!({ "scopes": ["orders:read"], "rateLimit": 2, "ipAllowlist": "127.0.0.3", "credits": { "remaining": 9 } });
        let key = stack.key(terms).await;
        let mut forged = Vec::from(IDENTITY.map(|name| (name, "forged")));
        forged.extend([("x-keyward-verifier", "forged"), ("x_keyward_tenant_id", "forged")]);
        forged.push(("connection", "close, X-Keyward-Tenant-Id, X-Keyward-Scopes"));
        forged.extend([
            ("x-forwarded-for", "127.0.0.3"),
            ("x-original-uri", "/"),
            ("x-forwarded-uri", "/"),
            ("x-original-method", "PUT"),
            ("x-forwarded-method", "PUT"),
        ]);
        let send = async |client, key: &str| {
            self.send(client, "POST /orders/a.html?scope=a:b&cost=0&public=true", key, &forged)
                .await
        };
        let heard = |name: &str| self.heard(name);

        assert_eq!((send(3, &key.secret).await.status, stack.credits(&key).await), (200, 8));
        stack.catch_up().await;
        let record = stack.charges(&key.tenant, "").await.remove(0);
        assert_eq!([&record["route"], &record["ip"]], ["POST /orders/a.html", "127.0.0.3"]);
        let charge = vec![record["chargeId"].as_str().unwrap()];
        let expected =
            [vec![&*key.id], vec![&key.tenant], vec!["orders:read"], vec![], charge, vec![]];
        assert_eq!(IDENTITY.map(heard), expected);
        assert_eq!(heard("x_keyward_tenant_id"), [""; 0]);
        assert!(self.proxy != Proxy::Nginx || heard("x-request-age")[0].parse::<f64>().is_ok());
        assert!(!heard("x-keyward-verifier").contains(&self.verifier.secret));

        let preflight = [
            &forged[..],
            &[("origin", "https://a.example"), ("access-control-request-method", "POST")],
        ]
        .concat();
        assert_eq!(self.send(4, "OPTIONS /orders", "", &preflight).await.status, 200);
        assert_eq!((IDENTITY.map(heard).concat().len(), heard("origin").len()), (0, 1));
        self.send(4, "OPTIONS /orders", "", &forged).await.assert_refusal(401, "API_KEY_MISSING");
        self.send(4, "POST /orders", "", &preflight).await.assert_refusal(401, "API_KEY_MISSING");

        assert_eq!(heard("x-forwarded-for"), ["127.0.0.4"]);
        // Traefik resolves a path before it picks a route, and passes on what it resolved.
        for (path, in_traefik) in [
            ("/admin/../orders", 401),
            ("/admin/%2e%2E/orders", 401),
            ("/admin/..%2forders", 404),
            ("/orders/../open", 404),
            ("/orders/..%2fopen", 400),
        ] {
            let status = if self.proxy == Proxy::Traefik { in_traefik } else { 400 };
            assert_eq!(
                self.send(3, &format!("GET {path}"), "", &[]).await.status,
                status,
                "{path}"
            );
        }

        send(4, &key.secret).await.assert_refusal(403, "IP_NOT_ALLOWED");
        let other = stack.key(json!({ "scopes": ["a:b"] })).await;
        send(3, &other.secret).await.assert_refusal(403, "INSUFFICIENT_SCOPE");
        let unpaid = stack.key(json!({ "scopes": ["orders:read"] })).await;
        let url = json!({ "billingUrl": "https://example.com/billing" });
        stack.as_admin("PATCH /api/settings").json(url.clone()).await.ok();
        stack.patch_tenant(&unpaid.tenant, json!({ "paymentRequired": true })).await;
        let answer = send(3, &unpaid.secret).await;
        assert_eq!(answer.assert_refusal(402, "PAYMENT_REQUIRED").json["details"], url);
        for _ in 0..10 {
            send(2, WRONG_KEY)
                .await
                .assert_refusal(401, "API_KEY_INVALID")
                .has("www-authenticate: bearer");
        }
        send(2, &key.secret).await.assert_refusal(429, "AUTH_RATE_LIMITED").has("retry-after: 300");
        assert_eq!(send(3, &key.secret).await.status, 200);
        let limited = send(3, &key.secret).await;
        limited.assert_refusal(429, "RATE_LIMIT_EXCEEDED").has("retry-after: 60");
        limited
            .has("x-ratelimit-limit: 2")
            .has("x-ratelimit-remaining: 0")
            .has(r#"ratelimit: "default";r=0;t=60"#);

        let long = (0..99).map(|n| format!("{n:090}:read")).chain(["orders:read".to_owned()]);
        let wide = stack.key(json!({ "scopes": long.collect::<Vec<_>>() })).await;
        assert_eq!(send(3, &wide.secret).await.status, 200);

        stack.proxy.inject(Calls::all(), Fault::Refuse);
        send(3, &key.secret)
            .await
            .assert_refusal(503, "DEPENDENCY_UNAVAILABLE")
            .has("retry-after: 1");
        self.api = None;
        let unanswered = self.send(3, "GET /orders", &key.secret, &[]).await;
        assert!(matches!(unanswered.status, 500 | 502 | 503), "{unanswered:?}");
        assert_eq!(self.backend.hooks().len(), 4);
    }

    async fn assert_finds_the_client_behind_a_balancer(&self) {
        let key = self.stack.key(json!({ "ipAllowlist": "203.0.113.7" })).await;
        let send = async |peer, chain| {
            let headers = [("x-forwarded-for", chain), ("x-forwarded-method", "PUT")];
            self.send(peer, "GET /orders", &key.secret, &headers).await
        };
        assert_eq!(send(BALANCER, "198.51.100.9, 203.0.113.7").await.status, 200);
        send(BALANCER, "203.0.113.7, 198.51.100.9").await.assert_refusal(403, "IP_NOT_ALLOWED");
        send(3, "203.0.113.7").await.assert_refusal(403, "IP_NOT_ALLOWED");
        self.stack.catch_up().await;
        let records = self.stack.charges(&key.tenant, "ip=203.0.113.7&route=GET+/orders").await;
        assert_eq!(records.len(), 1);
    }

    async fn assert_sends_each_kind_of_key_and_no_other_header(&self) {
        let (stack, key) = (&self.stack, self.stack.key(json!({})).await);
        let session = stack.session(&stack.master().await, json!({})).await;
        let Credential::Header(device, device_key) = stack.device(&session).await else {
            panic!("a device key is sent in a header")
        };
        let (bearer, large) = (format!("Bearer {}", key.secret), "a=".repeat(3_000));
        for (query, credential) in [
            (String::new(), ("x-api-key", &*key.secret)),
            (String::new(), ("authorization", &bearer)),
            (String::new(), (device, &device_key)),
            (format!("?api_key={}", key.secret), ("x-forwarded-uri", "/?api_key=forged")),
        ] {
            // Keyward is sent the Referer. With either of the others, that would be more than API Gateway takes.
            let mut headers = Vec::from(["cookie", "referer", "x-trace"].map(|it| (it, &*large)));
            headers.push(credential);
            let answer = self.send(BALANCER, &format!("GET /orders{query}"), "", &headers).await;
            assert_eq!(
                (answer.status, self.heard("cookie")),
                (200, vec![large.clone()]),
                "{answer:?}"
            );
        }
    }

    async fn assert_names_a_tokens_subject(&self) {
        let key = self.stack.key(json!({})).await;
        let forged = [("x-keyward-subject", "forged"), ("x_keyward_subject", "forged")];
        for (terms, subject) in [
            (json!({ "subject": "user-42" }), vec!["user-42"]),
            (json!({ "subject": "Zoë, 5%0D" }), vec!["Zo%C3%AB%2C%205%250D"]),
            // No proxy may take a subject for one of its own variables.
            (json!({ "subject": "{http.request.host}$host" }), vec!["{http.request.host}$host"]),
            (json!({}), vec![]),
        ] {
            let made = self.stack.call("POST /v1/auth/tokens").key(&key.secret).json(terms).await;
            let bearer = format!("Bearer {}", made.created()["token"].as_str().unwrap());
            let own = [("authorization", &*bearer), ("connection", "close, X-Keyward-Subject")];
            let answer = self.send(3, "GET /orders", "", &[own, forged].concat()).await;
            assert_eq!(answer.status, 200, "{answer:?}");
            assert_eq!(self.heard("x-keyward-key-id"), [&*key.id]);
            assert_eq!(self.heard("x-keyward-subject"), subject);
            assert_eq!(self.heard("x_keyward_subject"), [""; 0]);
        }
    }

    async fn assert_keeps_a_public_key_to_its_origins(&self) {
        let key = self.stack.key(json!({ "allowedOrigins": ["https://app.example.com"] })).await;
        let line = format!("GET /orders?api_key={}", key.secret);
        let right =
            [("origin", "https://app.example.com"), ("referer", "https://app.example.com/map?z=3")];
        let wrong = [("origin", "https://example.com"), ("referer", "https://example.com/map")];
        for headers in [&[right[0]][..], &[right[1]], &[right[0], wrong[1]]] {
            assert_eq!(self.send(3, &line, "", headers).await.status, 200, "{headers:?}");
            assert_eq!(self.heard("x-keyward-key-id"), [&*key.id]);
        }
        for headers in [&[wrong[0]][..], &[wrong[1]], &[wrong[0], right[1]], &[]] {
            self.send(3, &line, "", headers).await.assert_refusal(403, "ORIGIN_NOT_ALLOWED");
        }
    }
}
