//! The setting `billingUrl`, in the refusals that paying would cure.

use std::time::Duration;

use futures_util::future::{BoxFuture, ready};
use keyward_core::error::{Code, Error};
use keyward_core::tenants::brand::BillingUrl;
use tokio::time::timeout;

use crate::services::Services;

/// A refusal goes without the link rather than wait longer for it.
const READING_TIME: Duration = Duration::from_millis(250);

pub struct BillingLink(Option<BillingUrl>);

/// Reads the link, if one of these errors should have it.
pub fn find<'s, 'e, E: IntoIterator<Item = &'e Error>>(
    services: &'s Services,
    errors: E,
) -> BoxFuture<'s, BillingLink> {
    if !errors.into_iter().any(wants_it) {
        return Box::pin(ready(BillingLink(None)));
    }
    Box::pin(async move {
        let found = timeout(READING_TIME, services.store.billing_url(services.clock.now())).await;
        BillingLink(found.ok().and_then(Result::ok).flatten())
    })
}

impl BillingLink {
    pub fn add_to(&self, error: &mut Error) {
        if let Some(url) = self.0.as_ref().filter(|_| wants_it(error)) {
            error.details.get_or_insert_default()["billingUrl"] = url.as_str().into();
        }
    }
}

fn wants_it(error: &Error) -> bool {
    match error.code {
        Code::PaymentRequired | Code::QuotaExceeded | Code::FeatureNotInTier => true,
        // A trial that has ended, and not a suspension.
        Code::TenantDisabled => {
            error.details.as_ref().is_some_and(|it| it.get("expiredAt").is_some())
        }
        _ => false,
    }
}
