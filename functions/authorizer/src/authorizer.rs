//! The Lambda authorizer, of type REQUEST, for HTTP APIs and REST APIs.

use std::collections::HashMap;

use http::{HeaderMap, HeaderName};
use keyward_auth::metrics::Metric;
use keyward_auth::{Attempt, Gate, QUERY_KEY, Refusal, Verdict};
use keyward_core::audit::Origin;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::RouteMap;

/// The longest resource that a policy may name.
const MAX_ARN: usize = 512;

pub struct Authorizer {
    gate: Gate,
    routes: RouteMap,
}

/// The fields of both APIs' events. Only payload 2.0 has `routeKey`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Event {
    route_key: Option<String>,
    method_arn: Option<String>,
    http_method: Option<String>,
    resource: Option<String>,
    headers: Option<HashMap<String, String>>,
    multi_value_headers: Option<HashMap<String, Vec<String>>>,
    query_string_parameters: Option<HashMap<String, String>>,
    request_context: Context,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Context {
    request_id: Option<String>,
    http: Option<Peer>,
    identity: Option<Peer>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Peer {
    source_ip: String,
}

impl Authorizer {
    pub fn new(gate: &Gate, routes: RouteMap) -> Self {
        Self { gate: gate.limited_to(keyward_auth::PERMISSIONS.into()), routes }
    }

    /// An error must fail the invocation. A REST API turns `Unauthorized` into a 401; any other is a 500.
    pub async fn invoke(&self, event: &str) -> Result<Value, String> {
        let mut event: Event = serde_json::from_str(event)
            .map_err(|_| "the event is not that of a REQUEST authorizer")?;
        let rest_route = event
            .http_method
            .as_ref()
            .zip(event.resource.as_ref())
            .map(|(method, path)| format!("{method} {path}"));
        let route = event.route_key.clone().or(rest_route).ok_or("the event names no route")?;
        let Some(rule) = self.routes.rule(&route) else {
            tracing::warn!(route, "denied: the route is not in AuthorizerRoutes");
            return Ok(event.answer(false, None));
        };
        let outcome = match self.attempt(&mut event, &route) {
            Ok(attempt) => self.gate.admit(&attempt, &rule.demand).await,
            Err(error) => Err(Refusal::from(error)),
        };
        let (style, id) =
            (self.gate.services().settings.error_style, &event.request_context.request_id);
        let path = route.rsplit(' ').next().unwrap_or_default();
        let verdict = Verdict::with_body(outcome, style, path, id.as_deref().unwrap_or_default());
        let verdict = verdict.map_err(|error| {
            Metric::ServerErrors.count(self.gate.services().clock.now());
            error.to_string()
        })?;
        let key_id = verdict.key_id.as_ref().map(|id| id.as_str());
        tracing::info!(
            requestId = event.request_context.request_id,
            route,
            status = verdict.status,
            code = verdict.code,
            keyId = key_id,
            chargeId = verdict.charge_id.as_ref().map(|id| id.as_str()),
            "verdict"
        );
        match verdict.valid || rule.hands_over {
            false if verdict.status == 401 && event.http_api().is_none() => {
                Err("Unauthorized".to_owned())
            }
            allowed => Ok(event.answer(allowed, Some(&verdict))),
        }
    }

    fn attempt(&self, event: &mut Event, route: &str) -> keyward_core::error::Result<Attempt> {
        let single = || {
            event
                .headers
                .iter()
                .flatten()
                .map(|(name, value)| (name.clone(), vec![value.clone()]))
                .collect()
        };
        let all: HashMap<_, _> = event.multi_value_headers.take().unwrap_or_else(single);
        let mut headers = HeaderMap::new();
        for (name, value) in
            all.iter().flat_map(|(name, values)| values.iter().map(move |value| (name, value)))
        {
            // One that HTTP cannot carry stays in, mangled, so that it cannot pass for absent.
            let value = http::HeaderValue::from_bytes(value.as_bytes())
                .unwrap_or(http::HeaderValue::from_static("? ?"));
            HeaderName::try_from(name)
                .into_iter()
                .for_each(|name| _ = headers.try_append(name, value.clone()));
        }
        let key =
            event.query_string_parameters.as_ref().and_then(|query| query.get_key_value(QUERY_KEY));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(key).finish();
        let context = &event.request_context;
        let peer =
            context.http.as_ref().or(context.identity.as_ref()).map_or("", |peer| &peer.source_ip);
        let mut attempt =
            Attempt::of_request(peer, &headers, &query, &self.gate.services().settings)?;
        attempt.origin = Origin {
            address: attempt.address,
            route: Some(route.to_owned()),
            request_id: context.request_id.clone(),
        };
        Ok(attempt)
    }
}

impl Event {
    fn http_api(&self) -> Option<&String> {
        self.route_key.as_ref()
    }

    fn answer(&self, allowed: bool, verdict: Option<&Verdict>) -> Value {
        let context = verdict.map_or_else(|| json!({}), context);
        if self.http_api().is_some() {
            return json!({ "isAuthorized": allowed, "context": context });
        }
        let arn = self.method_arn.as_deref().unwrap_or_default();
        let resource = if arn.len() <= MAX_ARN {
            arn.to_owned()
        } else {
            format!("{}*", &arn[..arn.floor_char_boundary(MAX_ARN - 1)])
        };
        let statement = json!({ "Action": "execute-api:Invoke", "Effect": if allowed { "Allow" } else { "Deny" }, "Resource": resource });
        let principal = verdict
            .and_then(|verdict| verdict.key_id.as_ref())
            .map_or("anonymous", |id| id.as_str());
        json!({ "principalId": principal, "policyDocument": { "Version": "2012-10-17", "Statement": [statement] }, "context": context })
    }
}

/// Every value is a string, as a REST API would make it, so that one backend serves behind either API.
fn context(verdict: &Verdict) -> Value {
    let text = |(name, value): (&String, &Value)| {
        let text = match value {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            Value::Array(list) if name != "limits" => {
                list.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(",")
            }
            other => other.to_string(),
        };
        (name.clone(), text)
    };
    let mut context: Value = json!(verdict).as_object().into_iter().flatten().map(text).collect();
    // On its way through a `Value`, a number may have been rounded.
    if let Some(metadata) = &verdict.metadata {
        context["metadata"] = metadata.to_string().into();
    }
    context
}
