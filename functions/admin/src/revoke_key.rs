//! `DELETE /api/keys/{key}`

use keyward_api::prelude::*;
use keyward_manage::keys::{self, Deleted};

pub fn route() -> Route {
    Route::delete("/api/keys/{key}", "RevokeKey")
        .summary("Revoke a key, by its id or by the whole key")
        .admin()
        .errors(&[Code::Conflict])
        .uses(grants::REVOKE)
        .uses(grants::CASCADE)
        .slow()
        .handler(revoke_key)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Options {
    /// Also revokes all that the key minted. If that ends in a 503, send it again: it goes on where it stopped.
    cascade: Option<bool>,
}

async fn revoke_key(call: &mut Call<Caller>, Query(options): Query<Options>) -> Result<Deleted> {
    let key = keys::find_by_id_or_secret(&call.work, &call.path_id::<String>("key")?).await?;
    match options.cascade {
        Some(true) => keys::revoke_with_descendants(&call.work, &key).await,
        _ => keys::revoke(&mut call.work, &key),
    }
}
