//! Reading from a request the credentials that its route takes.

use keyward_auth::{Attempt, Presented, SignedRequest};
use keyward_core::error::Result;
use keyward_core::settings::Settings;

use crate::gateway::Request;
use crate::input::unreadable;
use crate::route::{Access, Route};

/// An envelope's inner body takes the place of the request's.
pub fn attempt(route: &Route, request: &mut Request, settings: &Settings) -> Result<Attempt> {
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
    if let Some(read) = route.spec.read_client {
        // Any page can make its visitors post a form, as it can make them send `?api_key=`. A browser then adds `Origin`.
        let is_from_a_page = request.headers.contains_key(http::header::ORIGIN);
        attempt = Attempt::new(attempt.address, read(request)?.unwrap_or(Presented::Nothing))
            .sent_in_query(is_from_a_page);
    }
    if let (Presented::Nothing, Some(read)) = (&attempt.credential, route.spec.read_signed) {
        let Request { method, path, query, headers, body, .. } = &*request;
        let target = if query.is_empty() { path.clone() } else { format!("{path}?{query}") };
        let signed = read(&SignedRequest { method, target, headers, body }, settings);
        // It may be an envelope, and then a missing credential is not the cause.
        if let Some(error) = unreadable::compressed(request).filter(|_| signed.is_none()) {
            return Err(error);
        }
        attempt = attempt.presenting(signed.unwrap_or(Presented::Nothing));
        if let Presented::Signed(signed) = &mut attempt.credential
            && let Some(inner) = signed.body.take()
        {
            request.body = inner;
        }
    }
    Ok(if route.spec.signed_body {
        attempt.with_body_signature(&request.headers, &request.body, settings)
    } else {
        attempt
    })
}
