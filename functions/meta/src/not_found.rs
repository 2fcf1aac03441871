//! The `$default` route, so that an unknown path gets a 404 in our format rather than the gateway's.

use keyward_api::prelude::*;

pub fn route() -> Route {
    Route::fallback("NotFound")
        .summary("Answer whatever no other route takes")
        .open()
        .handler(not_found)
}

async fn not_found(_: &mut Call<Anyone>, (): ()) -> Result<NoContent> {
    Err(Error::new(Code::NotFound, "No route has this method and path. /v1/docs lists them."))
}
