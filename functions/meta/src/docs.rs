//! `GET /v1/docs`: Swagger UI as one page, which may load nothing from anywhere else.

use std::sync::{Arc, LazyLock};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use keyward_api::prelude::*;
use sha2::{Digest, Sha256};

/// The paths are relative, so that the page also works under a custom domain's base path.
const START: &str = "fetch('openapi.json').then((reply) => reply.json()).then((spec) => SwaggerUIBundle({ \
    spec: { ...spec, servers: [{ url: new URL('..', location.href).href.replace(/.$/, '') }] }, \
    dom_id: '#docs', validatorUrl: null }));";

/// The page and its content security policy.
static PAGE: LazyLock<Option<(String, String)>> = LazyLock::new(|| {
    let (style, bundle) = (vendored("swagger-ui.css")?, vendored("swagger-ui-bundle.js")?);
    // Inside a script element, `<!--` would change how the HTML parser looks for its end.
    let bundle = bundle.replace("<!--", "\\x3C!--").replace("</script", "<\\/script");
    let policy = format!(
        "default-src 'none'; script-src {} {}; style-src {}; img-src data:; connect-src 'self'; base-uri 'none'; frame-ancestors 'none'",
        hash(&bundle),
        hash(START),
        hash(&style),
    );
    let page = format!(
        "<!doctype html><html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <title>Keyward API</title><link rel=\"icon\" href=\"data:,\"><style>{style}</style>\
         <div id=\"docs\"></div><script>{bundle}</script><script>{START}</script></html>"
    );
    Some((page, policy))
});

pub fn route() -> Route {
    Route::get("/v1/docs", "GetDocs")
        .summary("This API, as an interactive page")
        .open()
        .handler(docs)
}

async fn docs(_: &mut Call<Anyone>, (): ()) -> Result<Document> {
    let (body, policy) =
        PAGE.clone().ok_or_else(|| Error::internal("Swagger UI is missing from the binary"))?;
    let headers = vec![
        ("content-security-policy", policy),
        ("cache-control", "public, max-age=3600".to_owned()),
    ];
    Ok(Document { content_type: "text/html; charset=utf-8", body, headers })
}

fn vendored(name: &str) -> Option<String> {
    let file = utoipa_swagger_ui::serve(name, Arc::default()).ok()??;
    String::from_utf8(file.bytes.into_owned()).ok()
}

fn hash(inline: &str) -> String {
    format!("'sha256-{}'", BASE64_STANDARD.encode(Sha256::digest(inline)))
}
