//! `GET /console` and `GET /console/{file}`: files that are built into the binary.

use keyward_api::prelude::*;

/// Trusted types make the browser itself refuse any string that is assigned as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../web/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files![
    "api.js",
    "app.js",
    "audit.js",
    "billing.js",
    "billing_forms.js",
    "charges.js",
    "chart.js",
    "charts.css",
    "connections.js",
    "csv.js",
    "deliveries.js",
    "diagnosis.js",
    "dialogs.js",
    "dom.js",
    "endpoint_forms.js",
    "endpoints.js",
    "fields.js",
    "icon.svg",
    "key_forms.js",
    "key_webhook.js",
    "keys.js",
    "links.js",
    "lockouts.js",
    "messages.js",
    "networks.js",
    "overview.js",
    "periods.js",
    "refund_form.js",
    "revoke_form.js",
    "search.js",
    "session.js",
    "settings.js",
    "shell.js",
    "sso.js",
    "staff.js",
    "staff_overview.js",
    "style.css",
    "tenant.js",
    "tenant_forms.js",
    "tenants.js",
    "tier_form.js",
    "tiers.js",
    "usage.js",
    "views.js",
    "words.js",
];

pub fn routes() -> [Route; 2] {
    [
        Route::get("/console", "GetConsole")
            .summary("The console's page")
            .open()
            .answers_head()
            .handler(index),
        Route::get("/console/{file}", "GetConsoleFile")
            .summary("One of the console's files")
            .open()
            .handler(file),
    ]
}

async fn index(_: &mut Call<Anyone>, (): ()) -> Result<Document> {
    Ok(document("text/html; charset=utf-8", include_str!("../web/index.html")))
}

async fn file(call: &mut Call<Anyone>, (): ()) -> Result<Document> {
    let wanted: String = call.path_id("file", "file")?;
    let (name, text) =
        FILES.iter().find(|(name, _)| *name == wanted).ok_or_else(|| Error::not_found("file"))?;
    let content_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(document(content_type, text))
}

fn document(content_type: &'static str, text: &str) -> Document {
    let headers = vec![
        ("content-security-policy", POLICY.to_owned()),
        ("referrer-policy", "no-referrer".to_owned()),
    ];
    Document { content_type, body: text.to_owned(), headers }
}
