//! `GET /v1/openapi.json`

use keyward_api::prelude::*;
use serde_json::Value;

/// Generated from the whole route table, which this binary does not hold.
const DOCUMENT: &str = include_str!("../openapi.json");

pub fn route() -> Route {
    Route::get("/v1/openapi.json", "GetOpenApi")
        .summary("This API, in OpenAPI 3.1")
        .open()
        .handler(openapi)
}

async fn openapi(call: &mut Call<Anyone>, (): ()) -> Result<Document> {
    let body = if call.work.services.settings.reference_apis {
        DOCUMENT.to_owned()
    } else {
        without_reference_apis()?
    };
    Ok(Document { content_type: "application/json", body, headers: Vec::new() })
}

fn without_reference_apis() -> Result<String> {
    let mut document: Value = serde_json::from_str(DOCUMENT).map_err(Error::internal)?;
    if let Some(paths) = document["paths"].as_object_mut() {
        paths.retain(|_, path| {
            path.as_object()
                .into_iter()
                .flatten()
                .all(|(_, operation)| operation["x-reference-api"] != true)
        });
    }
    Ok(document.to_string())
}
