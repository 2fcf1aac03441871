//! The `$default` route, so that an unknown path gets a 404 in our format rather than the gateway's.

use keyward_api::prelude::*;

pub fn route() -> Route {
    Route::fallback("NotFound")
        .summary("Answer whatever no other route takes")
        .open()
        .status(204)
        .handler(not_found)
}

async fn not_found(call: &mut Call<Anyone>, (): ()) -> Result<NoContent> {
    // This route catches CORS preflights too, which must succeed. The gateway adds the headers, for allowed origins only.
    if call.request.method == "OPTIONS"
        && call.request.headers.contains_key("access-control-request-method")
    {
        return Ok(NoContent);
    }
    Err(Error::new(Code::NotFound, "No route has this method and path. /v1/docs lists them."))
}
