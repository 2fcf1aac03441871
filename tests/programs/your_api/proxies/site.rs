//! A real proxy on the manual's configuration, with a Keyward and a backend behind it.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, Command};

use crate::harness::tools::{optional_program, tools};
use crate::harness::{Key, Receiver, Served, Stack, manual};

/// The load balancer is at 127.0.0.9.
pub const BALANCER: u8 = 9;

#[derive(Clone, Copy, PartialEq)]
pub enum Proxy {
    Nginx,
    Caddy,
    Traefik,
}

pub struct Site {
    pub proxy: Proxy,
    pub stack: Stack,
    pub backend: Receiver,
    pub verifier: Key,
    pub api: Option<Served>,
    port: u16,
    _process: (Child, TempDir),
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    head: String,
    pub json: Value,
}

impl Proxy {
    /// Writes the manual's configuration into `folder`, through `fill`. `None` if the program is not installed.
    fn command(self, folder: &Path, fill: impl Fn(&str) -> String) -> Option<Command> {
        let page = manual::page("docs/forward-auth.md");
        let block = |language, at: usize| fill(manual::blocks(&page, language)[at]);
        let write = |name, text: String| fs::write(folder.join(name), text).unwrap();
        let mut command = Command::new(match self {
            Self::Nginx => optional_program("nginx")?.into(),
            Self::Caddy => tools().join("venv/bin/caddy"),
            Self::Traefik => optional_program("traefik")?.into(),
        });
        command.env_clear().env("HOME", folder).current_dir(folder);
        match self {
            Self::Nginx => {
                let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
                let scratch = scratch.map(|kind| format!("{kind}_temp_path {kind};")).concat();
                let main = "daemon off; master_process off; pid pid; error_log stderr; events {}";
                let server = block("nginx", 0);
                write(
                    "nginx.conf",
                    format!("{main} http {{ access_log off; {scratch} {server} }}"),
                );
                command.args(["-c", "nginx.conf", "-e", "stderr", "-p"]).arg(folder);
            }
            Self::Caddy => {
                let options = "{\nadmin off\ndefault_bind 127.0.0.1\n";
                write("Caddyfile", block("caddyfile", 0).replacen("{\n", options, 1));
                command.args(["run", "--config", "Caddyfile"]);
            }
            Self::Traefik => {
                let offline = "global: {checkNewVersion: false, sendAnonymousUsage: false}\n";
                write("traefik.yaml", block("yaml", 0) + offline);
                write("routes.yaml", block("yaml", 1));
                command.arg("--configFile=traefik.yaml");
            }
        }
        Some(command)
    }
}

impl Site {
    /// Runs the manual's configuration, after `edit`. `None` if its program is not installed.
    pub async fn start(proxy: Proxy, edit: fn(&str) -> String) -> Option<Self> {
        let balancer = format!("127.0.0.{BALANCER}/32");
        let mut settings = vec![("KEYWARD_PUBLIC_TIER", "true"), ("KEYWARD_QUERY_KEYS", "true")];
        settings
            .extend((proxy == Proxy::Traefik).then_some(("KEYWARD_TRUSTED_PROXIES", &*balancer)));
        let stack = Stack::with_stream(&settings).await;
        let (backend, api) = (Receiver::accepting().await, stack.serve().await);
        let (verifier, folder) = (stack.verifier().await, TempDir::new().unwrap());
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut command = proxy.command(folder.path(), |block| {
            edit(block)
                .replace("listen 8000", &format!("listen 127.0.0.1:{port}"))
                .replace(":8000 {", &format!(":{port} {{"))
                .replace("\":8000\"", &format!("127.0.0.1:{port}"))
                .replace("127.0.0.1:3000", &format!("127.0.0.1:{}", backend.port))
                .replace("192.0.2.0/24", &balancer)
                .replace("https://abc123.execute-api.us-east-1.amazonaws.com", &api.url)
                .replace("VERIFIER_KEY", &verifier.secret)
        })?;
        let log = folder.path().join("log");
        let file = fs::File::create(&log).unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file).kill_on_drop(true);
        let mut process = command.spawn().expect("`make test` installs it");
        let pause = || tokio::time::sleep(Duration::from_millis(20));
        while tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_err() {
            assert!(process.try_wait().unwrap().is_none(), "{:?}", fs::read_to_string(&log));
            pause().await;
        }
        let (api, _process) = (Some(api), (process, folder));
        let site = Self { proxy, stack, backend, verifier, api, port, _process };
        // Traefik listens before it has read its routes, and logs an error if it cannot use them.
        while site.send(3, "GET /orders", "", &[]).await.status == 404 {
            let log = fs::read_to_string(&log).unwrap();
            assert!(proxy == Proxy::Traefik && !log.contains("ERR"), "{log}");
            pause().await;
        }
        Some(site)
    }

    /// The values of a header in the last request that reached the backend.
    pub fn heard(&self, name: &str) -> Vec<String> {
        let headers = self.backend.hooks().pop().unwrap().headers;
        let values = headers.get_all(name).iter().filter(|it| !it.is_empty());
        values.map(|it| it.to_str().unwrap().to_owned()).collect()
    }

    /// Written by hand, since an HTTP client would tidy the very things under test.
    pub async fn send(
        &self,
        client: u8,
        line: &str,
        key: &str,
        headers: &[(&str, &str)],
    ) -> Answer {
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
    pub fn assert_refusal(&self, status: u16, code: &str) -> &Self {
        assert_eq!((self.status, &self.json["code"]), (status, &json!(code)), "{self:?}");
        let id = self.json["requestId"].as_str().unwrap().to_lowercase();
        self.has("content-type: application/problem+json").has(&format!("x-request-id: {id}"))
    }

    #[track_caller]
    pub fn has(&self, header: &str) -> &Self {
        let name = format!("\n{}:", header.split(':').next().unwrap());
        assert!(
            self.head.contains(&format!("\n{header}\r")) && self.head.matches(&name).count() == 1,
            "{header}: {self:?}"
        );
        self
    }
}
