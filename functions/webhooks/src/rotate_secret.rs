//! `POST /v1/auth/api-keys/me/webhook-secret/rotate`

use keyward_api::prelude::*;
use keyward_core::scope::AUTH_MANAGE;
use keyward_manage::keys;
use keyward_manage::webhooks::{self, RotatedSecret, SecretRotation};

pub fn route() -> Route {
    Route::post("/v1/auth/api-keys/me/webhook-secret/rotate", "RotateOwnWebhookSecret")
        .summary("Replace the calling key's webhook secret, leaving the old one an overlap")
        .scopes(&[AUTH_MANAGE])
        .errors(&[Code::Conflict])
        .uses(grants::EDIT_KEY)
        .secrets(&["/secret"])
        .personal()
        .handler(rotate_secret)
}

async fn rotate_secret(
    call: &mut Call<Caller>,
    Json(rotation): Json<SecretRotation>,
) -> Result<RotatedSecret> {
    let key = keys::find(&call.work, call.caller.key_id()).await?;
    webhooks::rotate_secret(&mut call.work, key, rotation).await
}
