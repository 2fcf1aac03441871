//! Reading from a request the credentials that its route takes.

use keyward_auth::{Attempt, Presented};
use keyward_core::error::Result;
use keyward_core::settings::Settings;

use crate::gateway::Request;
use crate::route::{Access, Route};

pub fn attempt(route: &Route, request: &Request, settings: &Settings) -> Result<Attempt> {
    let mut attempt =
        Attempt::of_request(&request.source_ip, &request.headers, &request.query, settings)?;
    if *route.access() == Access::Provider {
        let name = request.parameters.get("provider").cloned().unwrap_or_default();
        attempt.credential = Presented::Provider {
            name,
            headers: request.headers.clone(),
            body: request.body.clone(),
        };
    }
    Ok(if route.spec.signed_body {
        attempt.with_body_signature(&request.headers, &request.body, settings)
    } else {
        attempt
    })
}
