//! `GET /v1/openapi.json`

use keyward_api::prelude::*;

/// Generated from the whole route table, which this binary does not hold.
const DOCUMENT: &str = include_str!("../openapi.json");

pub fn route() -> Route {
    Route::get("/v1/openapi.json", "GetOpenApi")
        .summary("This API, in OpenAPI 3.1")
        .open()
        .handler(openapi)
}

async fn openapi(_: &mut Call<Anyone>, (): ()) -> Result<Document> {
    Ok(Document {
        content_type: "application/json",
        body: DOCUMENT.to_owned(),
        headers: Vec::new(),
    })
}
