//! Forward auth through real nginx and Caddy, with the configurations that the manual gives.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, Command};

use super::verifier;
use crate::harness::tools::{optional_program, tools};
use crate::harness::{Calls, Fault, Receiver, Served, Stack, WRONG_KEY, manual};

const IDENTITY: [&str; 4] =
    ["x-keyward-key-id", "x-keyward-tenant-id", "x-keyward-scopes", "x-keyward-subaccount"];

struct Site {
    stack: Stack,
    backend: Receiver,
    port: u16,
    api: Option<Served>,
    _process: (Child, TempDir),
}

#[derive(Debug)]
struct Answer {
    status: u16,
    head: String,
    json: Value,
}

#[tokio::test]
async fn nginx_does_what_the_manual_says() {
    let Some(site) = Site::start("nginx", str::to_owned).await else { return };
    site.assert_guarded().await;
}

#[tokio::test]
async fn caddy_does_what_the_manual_says() {
    Site::start("caddyfile", str::to_owned).await.unwrap().assert_guarded().await;
}

#[tokio::test]
async fn a_caddy_that_passes_on_its_clients_query_gives_nothing_away() {
    let site = Site::start("caddyfile", |it| it.replace("?scope=orders:read", "")).await.unwrap();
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
    /// Runs the manual's block in this `language`. `None` if its program is not installed.
    async fn start(language: &str, edit: fn(&str) -> String) -> Option<Self> {
        let stack = Stack::with(&[("KEYWARD_PUBLIC_TIER", "true")]).await;
        let (backend, api, folder) =
            (Receiver::accepting().await, stack.serve().await, TempDir::new().unwrap());
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let block = edit(&manual::first_block("docs/forward-auth.md", language))
            .replace("listen 8000", &format!("listen 127.0.0.1:{port}"))
            .replace(":8000 {", &format!(":{port} {{"))
            .replace("127.0.0.1:3000", &format!("127.0.0.1:{}", backend.port))
            .replace("https://abc123.execute-api.us-east-1.amazonaws.com", &api.url)
            .replace("VERIFIER_KEY", &verifier(&stack).await.secret);
        let (mut command, configuration) = if language == "nginx" {
            let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
            let scratch = scratch.map(|kind| format!("{kind}_temp_path {kind};")).concat();
            let mut nginx = Command::new(optional_program("nginx")?);
            nginx.args(["-c", "configuration", "-e", "stderr", "-p"]).arg(folder.path());
            let main = "daemon off; master_process off; pid pid; error_log stderr; events {}";
            (nginx, format!("{main} http {{ access_log off; {scratch} {block} }}"))
        } else {
            let mut caddy = Command::new(tools().join("venv/bin/caddy"));
            caddy.args(["run", "--adapter", "caddyfile", "--config", "configuration"]);
            caddy.env_clear().env("HOME", folder.path());
            (caddy, format!("{{\nadmin off\ndefault_bind 127.0.0.1\n}}\n{block}"))
        };
        fs::write(folder.path().join("configuration"), configuration).unwrap();
        let log = folder.path().join("log");
        command.current_dir(&folder).stderr(fs::File::create(&log).unwrap()).kill_on_drop(true);
        let mut process = command.spawn().expect("`make test` installs it");
        while tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_err() {
            assert!(process.try_wait().unwrap().is_none(), "{:?}", fs::read_to_string(&log));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Some(Self { stack, backend, port, api: Some(api), _process: (process, folder) })
    }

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
        ]);
        let send = async |client, key: &str| {
            self.send(client, "POST /orders/a.html?scope=a:b&cost=0&public=true", key, &forged)
                .await
        };
        let heard = |name: &str| -> Vec<_> {
            let headers = self.backend.hooks().pop().unwrap().headers;
            let values = headers.get_all(name).iter().filter(|it| !it.is_empty());
            values.map(|it| it.to_str().unwrap().to_owned()).collect()
        };

        assert_eq!((send(3, &key.secret).await.status, stack.credits(&key).await), (200, 8));
        let expected = [vec![&*key.id], vec![&key.tenant], vec!["orders:read"], vec![]];
        assert_eq!(IDENTITY.map(heard), expected);
        assert_eq!(heard("x_keyward_tenant_id"), [""; 0]);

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
        for path in
            ["/admin/../orders", "/admin/%2e%2E/orders", "/admin/..%2forders", "/orders/../open"]
        {
            assert_eq!(
                self.send(3, &format!("GET {path}"), &key.secret, &[]).await.status,
                400,
                "{path}"
            );
        }

        send(4, &key.secret).await.assert_refusal(403, "IP_NOT_ALLOWED");
        let other = stack.key(json!({ "scopes": ["a:b"] })).await;
        send(3, &other.secret).await.assert_refusal(403, "INSUFFICIENT_SCOPE");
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
        assert!(matches!(unanswered.status, 502 | 503), "{unanswered:?}");
        assert_eq!(self.backend.hooks().len(), 4);
    }

    /// Written by hand, since an HTTP client would tidy the very things under test.
    async fn send(&self, client: u8, line: &str, key: &str, headers: &[(&str, &str)]) -> Answer {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind(SocketAddr::from(([127, 0, 0, client], 0))).unwrap();
        let mut stream = socket.connect((Ipv4Addr::LOCALHOST, self.port).into()).await.unwrap();
        let key = [("x-api-key", key)].into_iter().filter(|_| !key.is_empty());
        let lines =
            key.chain(headers.iter().copied()).map(|(name, it)| format!("{name}: {it}\r\n"));
        let request = format!(
            "{line} HTTP/1.0\r\nhost: shop\r\ncontent-length: 2\r\n{}\r\n{{}}",
            lines.collect::<String>()
        );
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut text = String::new();
        stream.read_to_string(&mut text).await.unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        let json = serde_json::from_str(body).unwrap_or_default();
        Answer {
            status: head[9..12].parse().unwrap(),
            head: format!("{}\r\n", head.to_lowercase()),
            json,
        }
    }
}

impl Answer {
    #[track_caller]
    fn assert_refusal(&self, status: u16, code: &str) -> &Self {
        assert_eq!((self.status, &self.json["code"]), (status, &json!(code)), "{self:?}");
        let id = self.json["requestId"].as_str().unwrap().to_lowercase();
        self.has("content-type: application/problem+json").has(&format!("x-request-id: {id}"))
    }

    #[track_caller]
    fn has(&self, header: &str) -> &Self {
        let name = format!("\n{}:", header.split(':').next().unwrap());
        assert!(
            self.head.contains(&format!("\n{header}\r")) && self.head.matches(&name).count() == 1,
            "{header}: {self:?}"
        );
        self
    }
}
