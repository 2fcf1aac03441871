//! The HTTP request itself.

use std::time::Duration;

use keyward_auth::Services;
use keyward_core::fields::WebhookUrl;
use keyward_core::time::Timestamp;
use keyward_core::webhooks::Outcome;
use keyward_outbound::{Outbound, root_cause};
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Method, Response};
use tokio::time::{Instant, timeout_at};

/// For the whole exchange, from looking the name up to the last byte read.
pub const TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_BYTES: usize = 1_024;

type Receiver = Box<dyn Fn(&str) -> Outcome + Send + Sync>;

pub struct Sender {
    /// Stands in for the network.
    receiver: Option<Receiver>,
    services: Services,
    outbound: Outbound,
}

impl Sender {
    pub fn new(services: &Services, receiver: Option<Receiver>) -> Self {
        let outbound =
            Outbound::new(services.resolver.clone(), services.settings.webhook_allow_cidrs.clone());
        Self { receiver, services: services.clone(), outbound }
    }

    pub async fn post(
        &self,
        url: &WebhookUrl,
        headers: Vec<(&str, String)>,
        body: String,
    ) -> Outcome {
        if let Some(receiver) = &self.receiver {
            return receiver(&body);
        }
        let deadline = Instant::now() + TIMEOUT;
        match timeout_at(deadline, self.send(url, headers, body)).await {
            Ok(Ok(response)) => self.read(response, deadline).await,
            Ok(Err(why)) => Outcome::failed(why),
            Err(_) => Outcome::failed(format!("no answer within {} s", TIMEOUT.as_secs())),
        }
    }

    async fn send(
        &self,
        url: &WebhookUrl,
        headers: Vec<(&str, String)>,
        body: String,
    ) -> Result<Response, String> {
        let request = self
            .outbound
            .request(Method::POST, url)?
            .header(CONTENT_TYPE, "application/json")
            .body(body);
        let request =
            headers.into_iter().fold(request, |request, (name, value)| request.header(name, value));
        request.send().await.map_err(|error| root_cause(&error.without_url()))
    }

    /// The status decides. The body is only for the log, so one that is slow or endless is cut off.
    async fn read(&self, mut response: Response, deadline: Instant) -> Outcome {
        let status = response.status();
        let retry_after = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let retry_after =
            retry_after.and_then(|value| wait_asked(value, self.services.clock.now()));
        let mut reply = Vec::new();
        while reply.len() < REPLY_BYTES
            && let Ok(Ok(Some(chunk))) = timeout_at(deadline, response.chunk()).await
        {
            reply.extend(chunk.iter().take(REPLY_BYTES - reply.len()));
        }
        let note = if status.is_redirection() { "; redirects are not followed" } else { "" };
        Outcome {
            status: Some(status.as_u16()),
            error: (!status.is_success())
                .then(|| format!("the receiver answered {}{note}", status.as_u16())),
            reply: Some(String::from_utf8_lossy(&reply).into_owned()),
            retry_after,
            hopeless: false,
        }
    }
}

/// `Retry-After`, as seconds or as a date.
fn wait_asked(value: &str, now: Timestamp) -> Option<Duration> {
    let date = || jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(value).ok();
    let seconds = value
        .trim()
        .parse()
        .ok()
        .or_else(|| Some(now.seconds_until(Timestamp::from_millis(date()?.as_millisecond()))));
    seconds.map(Duration::from_secs)
}
