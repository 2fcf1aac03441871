//! Turns an HTTP request into the payload 2.0 event that an API Gateway HTTP API would send.

use std::collections::BTreeMap;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use http::Request;
use keyward_core::time::Timestamp;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

/// What the gateway knows beyond the request itself.
pub struct Arrival<'a> {
    pub route_key: &'a str,
    pub parameters: BTreeMap<String, String>,
    pub request_id: &'a str,
    pub source_ip: &'a str,
    pub at: Timestamp,
}

/// The path as routes and functions see it: decoded once, and cut at a `?` that the decoding brought out.
pub fn decoded_path<B>(request: &Request<B>) -> String {
    let decoded = percent_decode_str(request.uri().path()).decode_utf8_lossy();
    decoded.split('?').next().unwrap_or_default().to_owned()
}

pub fn event(request: &Request<Vec<u8>>, arrival: &Arrival) -> Value {
    let path = decoded_path(request);
    let query = request.uri().query().unwrap_or_default();
    let mut headers = joined(
        request
            .headers()
            .iter()
            .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes()))),
    );
    headers.remove("cookie");
    headers
        .entry("x-forwarded-for".to_owned())
        .and_modify(|chain| *chain = format!("{chain}, {}", arrival.source_ip))
        .or_insert_with(|| arrival.source_ip.to_owned());
    headers.insert("x-forwarded-proto".to_owned(), "http".to_owned());

    let mut event = json!({
        "version": "2.0",
        "routeKey": arrival.route_key,
        "rawPath": path,
        "rawQueryString": query,
        "headers": headers,
        "requestContext": {
            "accountId": "000000000000",
            "apiId": "local",
            "domainName": headers.get("host").map_or("localhost", String::as_str),
            "http": {
                "method": request.method().as_str(),
                "path": path,
                "protocol": "HTTP/1.1",
                "sourceIp": arrival.source_ip,
                "userAgent": headers.get("user-agent").map_or("", String::as_str),
            },
            "requestId": arrival.request_id,
            "routeKey": arrival.route_key,
            "stage": "$default",
            "timeEpoch": arrival.at,
        },
        "isBase64Encoded": false,
    });

    // The gateway leaves these fields out when they would be empty.
    let cookies = cookies(request);
    if !cookies.is_empty() {
        event["cookies"] = json!(cookies);
    }
    if !query.is_empty() {
        event["queryStringParameters"] = json!(joined(form_urlencoded::parse(query.as_bytes())));
    }
    if !arrival.parameters.is_empty() {
        event["pathParameters"] = json!(arrival.parameters);
    }
    if !request.body().is_empty() {
        let declared_text =
            headers.get("content-type").is_some_and(|content_type| is_text(content_type));
        let text = str::from_utf8(request.body()).ok().filter(|_| declared_text);
        event["isBase64Encoded"] = text.is_none().into();
        event["body"] =
            text.map_or_else(|| BASE64_STANDARD.encode(request.body()), str::to_owned).into();
    }
    event
}

/// A repeated name gets one value, joined by commas.
fn joined(
    pairs: impl Iterator<Item = (impl Into<String>, impl AsRef<str>)>,
) -> BTreeMap<String, String> {
    let mut values = BTreeMap::<String, String>::new();
    for (name, value) in pairs {
        let value = value.as_ref();
        values
            .entry(name.into())
            .and_modify(|all| all.extend([",", value]))
            .or_insert_with(|| value.to_owned());
    }
    values
}

fn cookies(request: &Request<Vec<u8>>) -> Vec<&str> {
    let lines = request.headers().get_all("cookie").iter().filter_map(|line| line.to_str().ok());
    lines
        .flat_map(|line| line.split(';'))
        .map(str::trim)
        .filter(|cookie| !cookie.is_empty())
        .collect()
}

fn is_text(content_type: &str) -> bool {
    let essence = content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    essence.starts_with("text/")
        || ["json", "xml", "javascript"].iter().any(|ending| essence.ends_with(ending))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn convert(request: http::request::Builder, body: &[u8]) -> Value {
        let arrival = Arrival {
            route_key: "$default",
            parameters: BTreeMap::new(),
            request_id: "id",
            source_ip: "192.0.2.1",
            at: Timestamp::from_millis(0),
        };
        event(&request.body(body.to_vec()).unwrap(), &arrival)
    }

    #[test]
    fn the_path_is_decoded_once_and_the_query_is_not() {
        let event = convert(Request::get("/a%20b/%2541%3Fcut?x=1&x=%32"), b"");
        assert_eq!(event["rawPath"], "/a b/%41");
        assert_eq!(event["rawQueryString"], "x=1&x=%32");
        assert_eq!(event["queryStringParameters"], json!({ "x": "1,2" }));
        assert_eq!(event.get("body"), None);
    }

    #[test]
    fn headers_are_lower_cased_and_joined() {
        let request = Request::get("/").header("X-Twice", "first").header("x-TWICE", "second");
        let event = convert(
            request.header("Cookie", "a=1; b=2").header("X-Forwarded-For", "203.0.113.9"),
            b"",
        );
        let headers = json!({ "x-twice": "first,second", "x-forwarded-for": "203.0.113.9, 192.0.2.1", "x-forwarded-proto": "http" });
        assert_eq!(event["headers"], headers);
        assert_eq!(event["cookies"], json!(["a=1", "b=2"]));
    }

    #[test]
    fn only_a_text_body_travels_as_text() {
        for (content_type, body, sent, base64) in [
            ("Application/JSON; charset=utf-8", &b"{}"[..], "{}", false),
            ("application/x-www-form-urlencoded", b"{}", "e30=", true),
            ("text/plain", b"\xff", "/w==", true),
        ] {
            let event = convert(Request::post("/").header("content-type", content_type), body);
            assert_eq!(
                (&event["body"], &event["isBase64Encoded"]),
                (&json!(sent), &json!(base64)),
                "{content_type}"
            );
        }
    }
}
