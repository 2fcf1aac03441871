//! `GET /v1/openapi.json`

use keyward_api::prelude::*;
use keyward_core::settings::ErrorStyle;
use serde_json::Value;

/// Generated from the whole route table, which this binary does not hold.
pub const DOCUMENT: &str = include_str!("../openapi.json");

pub fn route() -> Route {
    Route::get("/v1/openapi.json", "GetOpenApi")
        .summary("This API, in OpenAPI 3.1")
        .open()
        .handler(openapi)
}

async fn openapi(call: &mut Call<Anyone>, (): ()) -> Result<Document> {
    let settings = &call.work.services.settings;
    let mut body =
        if settings.reference_apis { DOCUMENT.to_owned() } else { without_reference_apis()? };
    // Generated clients read an error in one shape only, so the document gives this deployment's.
    if settings.error_style != ErrorStyle::Problem {
        body = body
            .replace("application/problem+json", "application/json")
            .replace("schemas/Problem", "schemas/ErrorEnvelope");
    }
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
