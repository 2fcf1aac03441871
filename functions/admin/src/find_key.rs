//! `POST /api/keys/find`

use keyward_api::prelude::*;
use keyward_core::secrets::secret::ApiKey;
use keyward_manage::KeyRecord;
use keyward_manage::credentials::{access_tokens, keys};

pub fn route() -> Route {
    Route::post("/api/keys/find", "FindKey")
        .summary("Show a key, by the whole key or one of its tokens, which stays out of the URL")
        .admin(Admins::All)
        .idempotency(Idempotency::Ignored)
        .errors(&[Code::NotFound])
        .handler(find_key)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct WholeKey {
    #[schema(example = "sk_test_…")]
    key: String,
}

async fn find_key(call: &mut Call<Caller>, Json(asked): Json<WholeKey>) -> Result<KeyRecord> {
    let why = "must be one whole key, with no space, colon or comma";
    let secret = ApiKey::presented(asked.key.trim()).ok_or_else(|| Error::invalid("key", why))?;
    keys::record(&call.work, access_tokens::key_behind(&call.work, &secret).await?).await
}
