//! API Gateway's HTTP API events, payload format 2.0.
//!
//! `lambda_http` panics on a raw space in a query and on bad base64, and fails the whole event on
//! an odd header. A client can send all three, so events are read here instead.

use std::collections::{BTreeMap, HashMap};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::uri::Authority;
use http::{HeaderMap, HeaderName, HeaderValue};
use keyward_core::error::{Error, Result};
use keyward_core::secrets::secret::ApiKey;
use keyward_core::settings::Settings;
use keyward_core::text::quoted;
use serde::{Deserialize, Serialize};

use crate::front::{self, OriginSecret};

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Response {
    pub status_code: u16,
    pub headers: BTreeMap<String, String>,
    pub body: String,
    pub is_base64_encoded: bool,
}

/// A request as it arrived. It may hold secrets anywhere, so it does not print.
#[non_exhaustive]
pub struct Request {
    pub route_key: String,
    /// The gateway's own id for it, as in its access log.
    pub gateway_id: String,
    pub method: String,
    /// Percent-decoded by the gateway.
    pub path: String,
    pub query: String,
    pub headers: HeaderMap,
    /// Each as `name=value`.
    pub cookies: Vec<String>,
    pub parameters: HashMap<String, String>,
    pub source_ip: String,
    pub body: Vec<u8>,
    pub origin_secret: OriginSecret,
    /// The host that the client called.
    pub(crate) host: String,
    /// The secret that the caller presented, once the gate has admitted it.
    pub(crate) secret: Option<ApiKey>,
    /// The connection itself, where `source_ip` is the word of the proxy that sent the origin secret.
    pub(crate) behind_front: Option<front::Connection>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Event {
    route_key: String,
    raw_path: Option<String>,
    raw_query_string: Option<String>,
    headers: Option<HashMap<String, String>>,
    cookies: Option<Vec<String>>,
    path_parameters: Option<HashMap<String, String>>,
    request_context: Context,
    body: Option<String>,
    is_base64_encoded: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Context {
    request_id: Option<String>,
    domain_name: Option<String>,
    http: Connection,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Connection {
    method: String,
    source_ip: String,
}

impl Request {
    pub(crate) fn from_event(json: &str) -> Result<Self> {
        let event: Event = serde_json::from_str(json).map_err(|_| {
            Error::invalid("event", "is not an API Gateway event in payload format 2.0")
        })?;
        let mut headers = HeaderMap::new();
        for (name, value) in event.headers.unwrap_or_default() {
            let bad = || {
                Error::invalid(
                    "headers",
                    format!("{} has a name or a value that HTTP does not allow", quoted(&name)),
                )
            };
            let header = HeaderName::try_from(&name)
                .ok()
                .zip(HeaderValue::from_bytes(value.as_bytes()).ok())
                .ok_or_else(bad)?;
            headers
                .try_append(header.0, header.1)
                .map_err(|_| Error::invalid("headers", "there are too many"))?;
        }
        let body = match (event.body.unwrap_or_default(), event.is_base64_encoded) {
            (body, Some(true)) => BASE64_STANDARD
                .decode(body)
                .map_err(|_| Error::invalid("body", "is marked as base64 but is not"))?,
            (body, _) => body.into_bytes(),
        };
        let in_header = headers.get(http::header::HOST).and_then(|host| host.to_str().ok());
        let host = event.request_context.domain_name.or(in_header.map(str::to_owned));
        Ok(Self {
            host: host.unwrap_or_else(|| "localhost".to_owned()),
            secret: None,
            route_key: event.route_key,
            gateway_id: event.request_context.request_id.unwrap_or_default(),
            method: event.request_context.http.method,
            path: event.raw_path.unwrap_or_default(),
            query: event.raw_query_string.unwrap_or_default(),
            headers,
            cookies: event.cookies.unwrap_or_default(),
            parameters: event.path_parameters.unwrap_or_default(),
            source_ip: event.request_context.http.source_ip,
            body,
            origin_secret: OriginSecret::Absent,
            behind_front: None,
        })
    }

    /// Where clients reach this deployment, with no slash at the end: the setting, or else wherever this client called.
    pub fn public_url(&self, settings: &Settings) -> Result<String> {
        if let Some(url) = &settings.public_url {
            return Ok(url.as_str().to_owned());
        }
        let host = &self.host;
        if host.parse::<Authority>().is_err() || host.contains('@') {
            let why = format!("{} is not a host such as api.example.com", quoted(host));
            return Err(Error::invalid("Host or X-Forwarded-Host", why));
        }
        let is_plain = self.headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "http");
        Ok(format!("{}://{host}", if is_plain { "http" } else { "https" }))
    }
}

impl From<http::Response<String>> for Response {
    fn from(response: http::Response<String>) -> Self {
        let (head, body) = response.into_parts();
        let headers = head.headers.iter().map(|(name, value)| {
            (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into())
        });
        Self {
            status_code: head.status.as_u16(),
            headers: headers.collect(),
            body,
            is_base64_encoded: false,
        }
    }
}
