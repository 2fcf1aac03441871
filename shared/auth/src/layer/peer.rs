//! What a framework knows of a request that HTTP itself does not say.

use std::net::IpAddr;

use http::{Extensions, Uri};

/// The other end of the connection. Add it as an extension where neither `lambda_http` nor axum supplies one.
#[derive(Clone, Copy, Debug)]
pub struct Peer(pub IpAddr);

pub(super) fn source_address(extensions: &Extensions) -> Option<String> {
    if let Some(Peer(ip)) = extensions.get() {
        return Some(ip.to_string());
    }
    #[cfg(feature = "lambda")]
    match extensions.get() {
        Some(lambda_http::request::RequestContext::ApiGatewayV2(context)) => {
            return context.http.source_ip.clone();
        }
        Some(lambda_http::request::RequestContext::ApiGatewayV1(context)) => {
            return context.identity.source_ip.clone();
        }
        _ => {}
    }
    #[cfg(feature = "axum")]
    if let Some(axum::extract::ConnectInfo::<std::net::SocketAddr>(socket)) = extensions.get() {
        return Some(socket.ip().to_string());
    }
    None
}

/// A Function URL keeps only the left-most entry of `X-Forwarded-For`, which is whatever the client wrote.
#[allow(unused_variables, reason = "without the feature, nothing is looked up")]
pub(super) fn is_function_url(extensions: &Extensions) -> bool {
    #[cfg(feature = "lambda")]
    if let Some(lambda_http::request::RequestContext::ApiGatewayV2(context)) = extensions.get() {
        return context.domain_name.as_ref().is_some_and(|name| name.contains(".lambda-url."));
    }
    false
}

/// The request's whole URI, where a router has cut its start off.
#[allow(unused_variables, reason = "without the feature, nothing is looked up")]
pub(super) fn whole_uri(extensions: &Extensions) -> Option<&Uri> {
    #[cfg(feature = "axum")]
    if let Some(axum::extract::OriginalUri(uri)) = extensions.get() {
        return Some(uri);
    }
    None
}

/// The route's template, if the framework has one. The path itself could hold a secret.
#[allow(unused_variables, reason = "with neither feature, nothing is looked up")]
pub(super) fn template(extensions: &Extensions) -> Option<String> {
    #[cfg(feature = "axum")]
    if let Some(matched) = extensions.get::<axum::extract::MatchedPath>() {
        return Some(matched.as_str().to_owned());
    }
    #[cfg(feature = "lambda")]
    match extensions.get() {
        Some(lambda_http::request::RequestContext::ApiGatewayV2(context)) => {
            return Some(context.route_key.as_ref()?.rsplit(' ').next()?.to_owned());
        }
        Some(lambda_http::request::RequestContext::ApiGatewayV1(context)) => {
            return context.resource_path.clone();
        }
        _ => {}
    }
    None
}
