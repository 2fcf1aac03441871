//! `POST /api/keys/verify-batch`

use keyward_api::prelude::*;
use keyward_auth::{Attempt, Demand, MOST_CHECKS, Verdict};
use keyward_core::audit::Origin;
use keyward_core::credentials::scope::KEYS_VERIFY;
use serde_json::value::RawValue;

use crate::verify::{self, Verification};

pub fn route() -> Route {
    Route::post("/api/keys/verify-batch", "VerifyBatch")
        .summary("Run up to 100 checks through the gate, as if they were sent one by one")
        .scopes(&[KEYS_VERIFY])
        .for_admins(Admins::Backend)
        .about_clients(clients_in)
        .idempotency(Idempotency::Ignored)
        .hot()
        .handler(verify_batch)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Checks {
    /// Bodies of verify.
    #[schema(value_type = Vec<Verification>, min_items = 1, max_items = 100)]
    checks: Vec<Box<RawValue>>,
}

#[derive(Serialize, ToSchema)]
struct Verdicts {
    /// One for each check, in the same order.
    verdicts: Vec<BatchVerdict>,
}

/// A verdict, or the error that verify would have answered with.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum BatchVerdict {
    Given(Box<Verdict>),
    Failed {
        /// Always `false`.
        valid: bool,
        error: CheckError,
    },
}

#[derive(Serialize, ToSchema)]
struct CheckError {
    /// `VALIDATION_FAILED` or `ADMIN_REQUIRED`, which charge nothing, or the code of a fault on Keyward's side.
    #[schema(example = "VALIDATION_FAILED")]
    code: &'static str,
    message: String,
}

async fn verify_batch(call: &mut Call<Caller>, _: Clients<Checks>) -> Result<Verdicts> {
    let clients = call.take_clients(clients_in).await?;
    let verdicts = clients.into_iter().map(|client| {
        match client.and_then(|client| verify::verdict(call, client)) {
            Ok(verdict) => BatchVerdict::Given(verdict.into()),
            Err(Error { code, message, .. }) => BatchVerdict::Failed {
                valid: false,
                error: CheckError { code: code.as_str(), message },
            },
        }
    });
    Ok(Verdicts { verdicts: verdicts.collect() })
}

fn clients_in(body: &[u8], origin: &Origin) -> Result<Vec<Result<(Attempt, Demand)>>> {
    // Each check is read by itself, so that a bad one fails no other, however deeply it is nested.
    let Json(Checks { checks }) = Json::<_, { usize::MAX }>::from_bytes(body)?;
    if !(1..=MOST_CHECKS).contains(&checks.len()) {
        let why = format!("must hold 1 to {MOST_CHECKS} checks, and holds {}", checks.len());
        return Err(Error::invalid("checks", why));
    }
    Ok(checks.iter().map(|check| verify::question(check.get().as_bytes(), origin)).collect())
}
