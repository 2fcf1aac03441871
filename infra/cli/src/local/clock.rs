//! `POST /_dev/clock`: moves time on, so that expiry, refills and lockouts can be tried without waiting.

use std::time::Duration;

use http::{HeaderMap, Request, Response};
use keyward_api::Json;
use keyward_auth::{Services, render};
use keyward_core::error::{Error, Result};
use keyward_core::time::{DAY, Timestamp};
use keyward_manage::credentials::cascade;
use keyward_manage::tenants::{erasure, schedule};
use keyward_webhooks::worker::Local;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::{DataFolder, UsageFeed};

pub const PATH: &str = "/_dev/clock";
/// A move cannot be undone, so one given in milliseconds, or as a date, should be refused where it can be.
const MOST_SECONDS: u64 = 10 * 366 * DAY.as_secs();
/// Keeps the time far from the year 9999, where dates end.
const MOST_SECONDS_IN_ALL: u64 = 100 * MOST_SECONDS;

pub struct DevClock {
    services: Services,
    folder: Mutex<DataFolder>,
    worker: Local,
    usage: UsageFeed,
    own_origins: [String; 2],
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Move {
    advance_seconds: Value,
}

impl DevClock {
    pub fn new(
        services: Services,
        folder: DataFolder,
        worker: Local,
        usage: UsageFeed,
        own_origins: [String; 2],
    ) -> Self {
        Self { services, folder: Mutex::new(folder), worker, usage, own_origins }
    }

    pub async fn answer(&self, request: &Request<Vec<u8>>) -> Response<Vec<u8>> {
        let id = format!("req_{}", self.services.random.base62(20));
        let mut response = match self.advance(request).await {
            Ok(now) => {
                let body = json!({ "success": true, "data": { "now": now } });
                render::response(200, "application/json", body.to_string())
            }
            Err(error) => {
                if let Some(cause) = &error.cause {
                    tracing::error!(requestId = id, cause, "the clock was not moved");
                }
                render::error(&error, self.services.settings.error_style, PATH, &id)
            }
        };
        render::set_headers(
            &mut response,
            [("x-request-id", id), ("x-content-type-options", "nosniff".to_owned())],
        );
        response.map(String::into_bytes)
    }

    async fn advance(&self, request: &Request<Vec<u8>>) -> Result<Timestamp> {
        self.check_origin(request.headers())?;
        let Json(Move { advance_seconds }) = Json::<_>::from_bytes(request.body())?;
        let refused = |why: String| Error::invalid("advanceSeconds", why);
        let seconds = advance_seconds.as_u64().filter(|seconds| *seconds <= MOST_SECONDS);
        let seconds = seconds.ok_or_else(|| {
            refused(format!("must be a whole number from 0 to {MOST_SECONDS} (ten years)"))
        })?;

        let mut folder = self.folder.lock().await;
        let offset = folder.clock_offset_seconds().saturating_add(seconds);
        if offset > MOST_SECONDS_IN_ALL {
            return Err(refused(
                "would put the clock over 1,000 years ahead; use a new --data-dir".to_owned(),
            ));
        }
        // Usage is booked before its day can close.
        let _resting = self.usage.catch_up().await.map_err(Error::internal)?;
        // Saved first: a restart must never come up behind a time that a request has seen.
        folder
            .record_clock_offset(offset)
            .map_err(|error| Error::internal(format!("{error:#}")))?;
        self.worker.run_due(|| self.services.clock.advance(Duration::from_secs(seconds))).await?;
        schedule::worker::run_due(&self.services).await?;
        erasure::run_due(&self.services).await?;
        self.worker.run_due(|| ()).await?;
        cascade::finish_all(&self.services, self.services.clock.now()).await?;
        Ok(self.services.clock.now())
    }

    /// The route takes no credential, and any page can post to loopback. A browser names the page in `Origin` on
    /// every POST. It is compared with fixed names, not with `Host`, which a rebound DNS name would match.
    fn check_origin(&self, headers: &HeaderMap) -> Result<()> {
        let own = |origin| self.own_origins.iter().any(|own| origin == own);
        match headers.get_all(http::header::ORIGIN).iter().all(own) {
            true => Ok(()),
            false => {
                Err(Error::invalid("Origin", "a page from another origin cannot move the clock"))
            }
        }
    }
}
