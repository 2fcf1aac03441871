//! `POST /api/keys/refund`

use std::time::Duration;

use keyward_api::prelude::*;
use keyward_auth::refund::{check_status, too_late};
use keyward_auth::{ChargeId, Presented, Refunded};
use keyward_core::credentials::key::Key;
use keyward_core::credentials::scope::KEYS_VERIFY;
use keyward_core::id::KeyId;
use keyward_core::time::{HOUR, MINUTE, Timestamp};
use keyward_manage::Work;
use keyward_manage::credentials::{access_tokens, keys};
use keyward_store::metering::refund_requests::RefundRequest;

pub fn route() -> Route {
    Route::post("/api/keys/refund", "RefundCharge")
        .summary("Take a request that was not served off the bill, within an hour")
        .scopes(&[KEYS_VERIFY])
        .for_admins(Admins::Backend)
        .also_for_staff()
        .unmetered()
        .idempotency(Idempotency::Ignored)
        .errors(&[Code::NotFound, Code::Conflict])
        .hot()
        .handler(refund)
}

/// Give `receipt`, or else `chargeId`, one of `secondsAgo` and `at`, and one of `key` and `keyId`.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Unserved {
    /// From the verdict. The refund is done at once.
    #[schema(example = "rcpt_…")]
    receipt: Option<String>,
    /// For a charge whose receipt you do not have. The refund is done within two minutes.
    charge_id: Option<ChargeId>,
    /// How long before this call the check began, give or take 10 seconds.
    #[schema(minimum = 0, maximum = 3_600)]
    seconds_ago: Option<f64>,
    /// The `at` of the charge's record, in place of `secondsAgo`.
    at: Option<Timestamp>,
    /// What the client sent: its key, a token, or `<id>:<key>`.
    key: Option<String>,
    key_id: Option<KeyId>,
    /// The HTTP status that the client got, for the charge's record.
    #[schema(minimum = 100, maximum = 599, example = 502)]
    status: Option<u16>,
}

async fn refund(
    call: &mut Call<Caller>,
    Json(asked): Json<Unserved>,
) -> Result<Progress<Refunded>> {
    let Unserved { receipt, charge_id, seconds_ago, at, key, key_id, status } = asked;
    if let Some(receipt) = receipt {
        let has_time = seconds_ago.is_some() || at.is_some();
        if charge_id.is_some() || has_time || key.is_some() || key_id.is_some() {
            let why = "names its charge, so leave out chargeId, secondsAgo, at, key and keyId";
            return Err(Error::invalid("receipt", why));
        }
        return call.gate.refund(&receipt, status).await.map(Progress::Done);
    }
    check_status(status)?;
    let charge_id = charge_id.ok_or_else(|| Error::invalid("chargeId", "give it, or a receipt"))?;
    let work = &call.work;
    let began_at = match at {
        None => work.now - age(seconds_ago)?,
        Some(_) if seconds_ago.is_some() => {
            return Err(Error::invalid("at", "cannot be given beside secondsAgo"));
        }
        Some(at) if at > work.now + MINUTE || at.looks_like_seconds() => {
            return Err(Error::invalid("at", "must be a time in the past, in Unix milliseconds"));
        }
        Some(at) if at + HOUR < work.now => return Err(too_late()),
        Some(at) => at,
    };
    let key = match (key, key_id) {
        (Some(sent), None) => key_that_was(work, &sent).await?,
        (None, Some(id)) => keys::find(work, &id).await?,
        _ => return Err(Error::invalid("key", "give either key or keyId, with a chargeId")),
    };
    let request = RefundRequest {
        key_id: key.billed_as().clone(),
        tenant_id: key.tenant_id,
        charge_id,
        began_at,
        status,
    };
    work.store().request_refund(&request).await.map_err(Error::unconfirmed)?;
    Ok(Progress::Accepted(Refunded::later(request.charge_id)))
}

fn age(seconds_ago: Option<f64>) -> Result<Duration> {
    let why = "give the seconds since the check began, from 0 to 3600, with a chargeId";
    let seconds = seconds_ago.filter(|it| *it >= 0.0);
    let seconds = seconds.ok_or_else(|| Error::invalid("secondsAgo", why))?;
    Duration::try_from_secs_f64(seconds).ok().filter(|age| *age <= HOUR).ok_or_else(too_late)
}

/// The key that verify would have found for what a client `sent`.
async fn key_that_was(work: &Work, sent: &str) -> Result<Key> {
    match Presented::token(sent.trim()) {
        Presented::Secret { secret, .. } => access_tokens::key_behind(work, &secret).await,
        _ => Err(Error::invalid("key", "must be one whole key, or <id>:<key>")),
    }
}
