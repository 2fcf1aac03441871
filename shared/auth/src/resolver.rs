//! Looking a webhook's host up. It is passed in, so that tests never ask a real name server.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use futures_util::future::BoxFuture;

type Lookup = dyn Fn(String) -> BoxFuture<'static, io::Result<Vec<IpAddr>>> + Send + Sync;

#[derive(Clone)]
pub struct Resolver(Arc<Lookup>);

impl Resolver {
    pub fn system() -> Self {
        Self(Arc::new(|host| {
            Box::pin(async move {
                Ok(tokio::net::lookup_host((host, 0)).await?.map(|socket| socket.ip()).collect())
            })
        }))
    }

    pub fn from_fn(
        lookup: impl Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(move |host| Box::pin(std::future::ready(lookup(&host)))))
    }

    pub async fn resolve(&self, host: &str) -> io::Result<Vec<IpAddr>> {
        (self.0)(host.to_owned()).await
    }
}
