//! The `$default` route. It says what is wrong with a request that no route takes, deployed as in `keyward dev`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use keyward_api::prelude::*;
use keyward_api::routing;

/// The OpenAPI document is the only list of every route that this binary holds.
static ROUTES: LazyLock<Option<Routes>> =
    LazyLock::new(|| serde_json::from_str(crate::openapi::DOCUMENT).ok());

#[derive(Deserialize)]
struct Routes {
    /// By path, and then by method.
    paths: BTreeMap<String, BTreeMap<String, Marks>>,
}

#[derive(Deserialize)]
struct Marks {
    #[serde(rename = "x-reference-api", default)]
    is_reference: bool,
    #[serde(rename = "x-answers-head", default)]
    answers_head: bool,
}

pub fn route() -> Route {
    Route::fallback("NotFound")
        .summary("Answer whatever no other route takes")
        .open()
        .handler(not_found)
}

async fn not_found(call: &mut Call<Anyone>, (): ()) -> Result<Bodiless> {
    let (method, path) = (call.request.method.as_str(), &call.request.path);
    // This route catches CORS preflights too, which must succeed. The gateway adds the headers, for allowed origins only,
    // and the pipeline adds those of OAuth's routes.
    if method == "OPTIONS" && call.request.headers.contains_key("access-control-request-method") {
        return Ok(Bodiless::Done);
    }
    let tidy = routing::without_stray_slashes(path);
    let allowed = methods_of(&tidy, call.work.services.settings.reference_apis)?;
    match (method, tidy.as_str()) {
        ("GET" | "HEAD", "/" | "/console") => {
            let start =
                call.work.services.settings.public_url.as_ref().map_or("", |url| url.as_str());
            Ok(Bodiless::Redirect(format!("{start}/console")))
        }
        _ if allowed.is_empty() => {
            Err(Error::new(Code::NotFound, "No route has this path. /v1/docs lists them."))
        }
        _ if tidy != *path => Err(routing::stray_slash()),
        _ => Err(Error::method_not_allowed(&Vec::from_iter(allowed))),
    }
}

fn methods_of(path: &str, with_reference: bool) -> Result<BTreeSet<String>> {
    let routes =
        ROUTES.as_ref().ok_or_else(|| Error::internal("the OpenAPI document is broken"))?;
    let fitting =
        routes.paths.iter().filter(|(template, _)| routing::fit(template, path).is_some());
    let served =
        fitting.flat_map(|(_, it)| it).filter(|(_, it)| with_reference || !it.is_reference);
    let methods = served.flat_map(|(method, marks)| {
        [method.to_ascii_uppercase()].into_iter().chain(marks.answers_head.then(|| "HEAD".into()))
    });
    Ok(methods.collect())
}
