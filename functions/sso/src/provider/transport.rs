//! The library's HTTP client. The provider chooses most of the URLs, so each call is guarded, small and short.

use std::time::Duration;

use futures_util::future::BoxFuture;
use keyward_auth::Services;
use keyward_core::fields::WebhookUrl;
use keyward_core::text::Invalid;
use keyward_outbound::{Outbound, root_cause};
use openidconnect::{AsyncHttpClient, HttpRequest, HttpResponse};
use tokio::time::timeout;

/// A sign-in makes four calls at most, which must fit in a slow route's time.
const TIME: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 512 * 1_024;

pub struct Transport(Outbound);

impl Transport {
    pub fn new(services: &Services) -> Self {
        Self(Outbound::new(
            services.resolver.clone(),
            services.settings.webhook_allow_cidrs.clone(),
        ))
    }

    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, String> {
        let (head, body) = request.into_parts();
        let url: WebhookUrl =
            head.uri.to_string().parse().map_err(|why| format!("the URL {why}"))?;
        let request = self.0.request(head.method, &url)?.headers(head.headers).body(body);
        let mut response = request.send().await.map_err(|error| root_cause(&error))?;
        let mut answer = HttpResponse::default();
        (*answer.status_mut(), *answer.headers_mut()) =
            (response.status(), response.headers().clone());
        while let Some(chunk) = response.chunk().await.map_err(|error| root_cause(&error))? {
            answer.body_mut().extend(chunk);
            if answer.body().len() > MAX_BYTES {
                return Err(format!("the answer is larger than {} KiB", MAX_BYTES / 1_024));
            }
        }
        Ok(answer)
    }
}

impl<'c> AsyncHttpClient<'c> for Transport {
    type Error = Invalid;
    type Future = BoxFuture<'c, Result<HttpResponse, Invalid>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let url = request.uri().to_string();
            let late = |_| Err(format!("no answer came within {} seconds", TIME.as_secs()));
            let outcome = timeout(TIME, self.send(request)).await.unwrap_or_else(late);
            outcome.map_err(|why| Invalid(format!("{url}: {why}")))
        })
    }
}
