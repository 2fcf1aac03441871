//! HTTP requests to URLs that others have chosen. The addresses that are checked are the very ones that are dialled.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use keyward_auth::Resolver;
use keyward_core::address::Networks;
use keyward_core::fields::{Host, WebhookUrl};
use keyward_core::webhooks::outbound;
use reqwest::dns::{Name, Resolve, Resolving};
use reqwest::{Client, Method, RequestBuilder, redirect};

/// It follows no redirect, and reaches only public addresses and those that are `exempt`.
pub struct Outbound {
    resolver: Resolver,
    exempt: Networks,
    /// For plain HTTP and for HTTPS, which may reach different addresses. Each is built on first use.
    clients: [OnceLock<Result<Client, String>>; 2],
}

/// Hands the HTTP client only addresses that have passed, so a name cannot change its answer after the check.
struct Guard {
    resolver: Resolver,
    exempt: Networks,
    https: bool,
}

impl Outbound {
    pub fn new(resolver: Resolver, exempt: Networks) -> Self {
        Self { resolver, exempt, clients: Default::default() }
    }

    pub fn request(&self, method: Method, url: &WebhookUrl) -> Result<RequestBuilder, String> {
        let https = url.is_https();
        // The client does not ask its resolver about a host that is an address already.
        if let Host::Address(ip) = url.host() {
            outbound::check(&[ip], https, &self.exempt).map_err(|why| format!("the URL {why}"))?;
        }
        let client =
            self.clients[usize::from(https)].get_or_init(|| self.client(https)).as_ref()?;
        Ok(client.request(method, url.as_str()))
    }

    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but aws-lc costs every cold start"
    )]
    fn client(&self, https: bool) -> Result<Client, String> {
        // It fails only if a provider is installed already.
        _ = rustls::crypto::ring::default_provider().install_default();
        let guard = Guard { resolver: self.resolver.clone(), exempt: self.exempt.clone(), https };
        let builder = Client::builder()
            .user_agent(concat!("Keyward/", env!("CARGO_PKG_VERSION")))
            .dns_resolver(Arc::new(guard))
            .redirect(redirect::Policy::none())
            .pool_idle_timeout(Duration::from_secs(4))
            .no_proxy();
        // Plain HTTP has no use for the system's root certificates, which are slow to load.
        let builder = if https { builder } else { builder.tls_certs_only([]) };
        builder.build().map_err(|error| root_cause(&error))
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let (resolver, exempt, https) = (self.resolver.clone(), self.exempt.clone(), self.https);
        Box::pin(async move {
            let addresses = resolver.resolve(name.as_str()).await.unwrap_or_default();
            if addresses.is_empty() {
                return Err("the host's name did not resolve".into());
            }
            outbound::check(&addresses, https, &exempt).map_err(|why| format!("the URL {why}"))?;
            Ok(Box::new(addresses.into_iter().map(|ip| SocketAddr::new(ip, 0))) as _)
        })
    }
}

pub fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
