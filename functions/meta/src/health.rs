//! `GET /v1/health`

use keyward_api::prelude::*;

pub fn route() -> Route {
    Route::get("/v1/health", "GetHealth")
        .summary("Check that the API answers, touching nothing")
        .open()
        .answers_head()
        .handler(health)
}

#[derive(Serialize, ToSchema)]
struct Health {
    #[schema(example = "ok")]
    status: &'static str,
    /// The name that signed requests give this deployment.
    audience: String,
}

async fn health(call: &mut Call<Anyone>, (): ()) -> Result<Bare<Health>> {
    Ok(Bare(Health { status: "ok", audience: call.work.services.settings.audience.clone() }))
}
