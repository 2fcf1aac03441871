//! `POST /api/keys/{key}/explain`

use keyward_api::prelude::*;
use keyward_auth::{Attempt, Presented, Verdict};
use keyward_core::address::Address;
use keyward_core::credentials::scope::Scopes;
use keyward_manage::credentials::keys;

pub fn route() -> Route {
    Route::post("/api/keys/{key}/explain", "ExplainKey")
        .summary("Give the verdict that a key would get now, spending and recording nothing")
        .admin(Admins::All)
        .idempotency(Idempotency::Ignored)
        .handler(explain)
}

/// The request to ask about, as it would be sent to verify.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Question {
    /// Without it, a key with an allowlist is refused.
    #[schema(example = "203.0.113.7")]
    ip: Option<String>,
    /// Without it, a public key is refused.
    #[schema(example = "https://app.example.com")]
    origin: Option<String>,
    scopes: Option<Scopes>,
    /// A feature that the key's tier must have: at most 64 bytes.
    #[schema(example = "search")]
    feature: Option<String>,
    /// In credits: 1 unless given.
    #[schema(maximum = 1_000_000_000)]
    cost: Option<u32>,
}

async fn explain(call: &mut Call<Caller>, Json(asked): Json<Question>) -> Result<Verdict> {
    let Question { ip, origin, scopes, feature, cost } = asked;
    let demand = crate::demand(&scopes.unwrap_or_default(), feature.as_deref(), cost, false)?;
    let address = ip.as_deref().map(str::parse::<Address>).transpose().in_field("ip")?;
    let key = keys::find(&call.work, &call.path_id("key", "key")?).await?;
    let request_id = call.work.origin.request_id.as_deref().unwrap_or_default();
    let mut attempt = Attempt::new(address, Presented::KeyId(key.id));
    attempt.web_origin = origin.and_then(|origin| origin.parse().ok());
    call.gate.explain_attempt(&attempt, &demand, request_id).await
}
