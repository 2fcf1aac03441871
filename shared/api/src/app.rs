//! The pipeline from an event to a response. Lambda and `keyward dev` both enter here.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use http::Response;
use keyward_auth::idempotency::{self, IdempotencyKey};
use keyward_auth::metrics::Metric;
use keyward_auth::{
    Admission, Attempt, ChargeId, Demand, Gate, Presented, Refusal, Services, render,
};
use keyward_core::audit::Origin;
use keyward_core::error::{Code, Error, Result};
use keyward_core::id::{KeyId, TenantId};
use tokio::time::{Instant, timeout};

use crate::call::{ClientOutcomes, in_place, readable};
use crate::charged::Charged;
use crate::execute::Execution;
use crate::gateway::{self, Request};
use crate::oauth;
use crate::route::{Access, Idempotency, Route};

/// Kept back from the function's time-out, so that a slow request still gets an answer in our format.
const TIME_TO_ANSWER: Duration = Duration::from_secs(1);

/// One warm function's state. Clones share it.
#[derive(Clone)]
pub struct App {
    gate: Gate,
}

/// One request on its way through, and what has been learnt about it so far.
struct Exchange<'a> {
    route: &'a Route,
    gate: Gate,
    id: String,
    gateway_id: String,
    is_head: bool,
    speaks_oauth: bool,
    origin: Origin,
    caller: Option<(KeyId, TenantId)>,
    clients: ClientOutcomes,
    charge: Charged,
    rate_headers: Vec<(&'static str, String)>,
}

impl App {
    pub fn new(services: Services) -> Self {
        Self::behind(Gate::new(services))
    }

    pub fn behind(gate: Gate) -> Self {
        Self { gate }
    }

    pub fn services(&self) -> &Services {
        self.gate.services()
    }

    /// Answers an API Gateway 2.0 event. Whatever it holds, the answer is a response and not a failed invocation.
    pub async fn invoke(&self, route: &Route, event: &str) -> gateway::Response {
        let started = Instant::now();
        let id = format!("req_{}", self.services().random.base62(20));
        let mut exchange = Exchange {
            route,
            gate: self.gate.limited_to(route.permissions.clone()).timed_from(started),
            origin: Origin {
                address: None,
                route: Some(route.route_key()),
                request_id: Some(id.clone()),
            },
            id,
            gateway_id: String::new(),
            is_head: false,
            speaks_oauth: oauth::is_spoken_at(route.path()) && route.spec.error_page.is_none(),
            caller: None,
            clients: Vec::new(),
            charge: Charged::default(),
            rate_headers: Vec::new(),
        };
        let allowed = Duration::from_secs(route.timeout_seconds().into()) - TIME_TO_ANSWER;
        let outcome =
            match timeout(allowed, AssertUnwindSafe(exchange.serve(event)).catch_unwind()).await {
                Ok(Ok(outcome)) => outcome,
                Ok(Err(_)) => Err(Error::internal("the handler panicked")),
                Err(_) => Err(too_late(route)),
            };
        exchange.finish(outcome, started.elapsed()).into()
    }
}

/// The handler is dropped wherever it was, which may be in the middle of its commit.
fn too_late(route: &Route) -> Error {
    let error = Error::unavailable("the function's deadline passed");
    if route.method().is_some_and(|method| !method.is_safe()) { error.unconfirmed() } else { error }
}

impl Exchange<'_> {
    async fn serve(&mut self, event: &str) -> Result<Response<String>> {
        let mut request = Request::from_event(event)?;
        let most_bytes = self.route.spec.max_body_bytes;
        let too_large = request.body.len() > most_bytes;
        self.gateway_id.clone_from(&request.gateway_id);
        self.is_head = request.method == "HEAD";
        self.speaks_oauth |= self.route.method().is_none()
            && oauth::is_spoken_at(&request.path)
            && !oauth::PAGES.contains(&&*request.path);
        if !self.route.route_keys().contains(&request.route_key) {
            return Err(Error::new(Code::NotFound, "This function does not serve that route."));
        }
        if self.route.reads_secrets() {
            let passed = crate::front::pass(self.gate.services(), &mut request).await;
            passed.inspect_err(|_| self.origin.address = request.source_ip.parse().ok())?;
        }
        // A gateway may take a trailing slash for an empty parameter.
        if request.parameters.values().any(String::is_empty) {
            return Err(crate::routing::stray_slash());
        }
        if self.route.spec.is_throttled || oauth::is_spoken_at(self.route.path()) {
            let settings = &self.gate.services().settings;
            self.origin.address =
                Attempt::of_request(&request.source_ip, &request.headers, "", settings)?.address;
        }
        let key = match self.route.idempotency() {
            Idempotency::Ignored => Ok(None),
            Idempotency::Honoured => IdempotencyKey::in_headers(&request.headers),
            Idempotency::Required => IdempotencyKey::in_headers(&request.headers)
                .and_then(|key| key.ok_or_else(idempotency::required).map(Some)),
        };
        let admission = match self.route.demand(&request)? {
            None => None,
            Some(demand) => {
                let may_replay = matches!(key, Ok(Some(_))) && !too_large;
                let demand = if may_replay { demand.deferring_credits() } else { demand };
                Some(self.admit(&mut request, &demand).await?)
            }
        };
        if too_large {
            return Err(Error::new(
                Code::PayloadTooLarge,
                format!("The body is larger than {most_bytes} bytes ({} KiB).", most_bytes / 1_024),
            ));
        }
        let execution = Execution {
            route: self.route,
            gate: &self.gate,
            origin: &self.origin,
            request: request.into(),
            admission: admission.as_ref(),
        };
        let key = key?;
        let outcome = execution.run(key.as_ref(), std::mem::take(&mut self.clients)).await;
        // A request that may be a replay has paid since the gate, or been turned away.
        if let Some(admission) = admission.filter(|_| key.is_some()) {
            self.rate_headers = admission.headers();
        }
        outcome
    }

    async fn admit(&mut self, request: &mut Request, demand: &Demand) -> Result<Admission> {
        let outcome = match self.route.access() {
            Access::Forwarded => {
                crate::forwarded::admit(&self.gate, request, demand, &mut self.origin).await?
            }
            _ => {
                let mut attempt = crate::credential::attempt(
                    self.route,
                    request,
                    &self.gate.services().settings,
                )?;
                self.origin.address = attempt.address;
                attempt.origin = self.origin.clone();
                if let Presented::Secret { secret, .. } = &attempt.credential {
                    request.secret = Some(secret.clone());
                }
                match self.route.clients_in(request, &self.origin) {
                    None => self.gate.admit(&attempt, demand).await,
                    Some(clients) => self.admit_with((&attempt, demand), clients).await,
                }
            }
        };
        let admission = outcome.map_err(|refusal| {
            self.rate_headers = refusal.headers();
            self.caller = refusal.key.map(|key| (key.id.clone(), key.tenant_id.clone()));
            refusal.error
        })?;
        self.rate_headers = admission.headers();
        self.charge.add(&admission);
        self.caller = admission
            .caller
            .as_ref()
            .map(|caller| (caller.key_id().clone(), caller.tenant_id().clone()));
        Ok(admission)
    }

    /// Admits the caller, and judges its clients.
    async fn admit_with(
        &mut self,
        caller: (&Attempt, &Demand),
        clients: Vec<Result<(Attempt, Demand)>>,
    ) -> Result<Admission, Refusal> {
        let sound = readable(&clients);
        let (admission, outcomes) = self.gate.admit_each_for(caller, &sound).await?;
        self.charge = Charged::of_clients(sound.iter().map(|it| it.0).zip(&outcomes));
        self.clients = in_place(clients, outcomes);
        Ok(admission)
    }

    /// The log line holds the route's template and the error's code: paths, queries and messages can hold secrets.
    fn finish(self, outcome: Result<Response<String>>, took: Duration) -> Response<String> {
        let style = self.gate.services().settings.error_style;
        let render = |error: &Error| render::error(error, style, self.route.path(), &self.id);
        let (mut response, error) = match outcome {
            Ok(response) => (response, None),
            Err(error) if *self.route.access() == Access::Forwarded => {
                (crate::forwarded::refusal(&error, render), Some(error))
            }
            Err(error) if self.speaks_oauth => (oauth::render(&error), Some(error)),
            Err(error) => {
                let page = self.route.spec.error_page.map(|page| page(&error).0);
                (page.unwrap_or_else(|| render(&error)), Some(error))
            }
        };
        if self.speaks_oauth {
            oauth::allow_any_origin(&mut response);
        }
        if self.is_head {
            response.body_mut().clear();
        }
        let (faults, fault) = self.charge.faults.filter(|_| error.is_none()).unzip();
        let error = error.or(fault);
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(
                    requestId = self.id,
                    gatewayRequestId = self.gateway_id,
                    route = self.route.route_key(),
                    status = response.status().as_u16(),
                    code = error.as_ref().map(|error| error.code.as_str()),
                    cause = error.as_ref().and_then(|error| error.cause.as_deref()),
                    keyId = self.caller.as_ref().map(|(key, _)| key.as_str()),
                    tenantId = self.caller.as_ref().map(|(_, tenant)| tenant.as_str()),
                    clientKeyId = self.charge.client.as_ref().map(|(key, _)| key.as_str()),
                    clientTenantId = self.charge.client.as_ref().map(|(_, it)| it.as_str()),
                    clientRoute = self.charge.route,
                    cost = self.charge.cost,
                    chargeId = self.charge.id.as_ref().map(ChargeId::as_str),
                    checks = self.charge.checks,
                    charges = self.charge.charges,
                    failedChecks = faults,
                    ip = self.origin.address.map(|address| address.to_string()),
                    durationMs = u64::try_from(took.as_millis()).ok(),
                    "request"
                )
            };
        }
        if response.status().is_server_error() || faults.is_some() {
            log!(error);
            Metric::ServerErrors.add(faults.unwrap_or(1), self.gate.services().clock.now());
        } else {
            log!(info);
        }
        render::set_headers(&mut response, self.rate_headers);
        render::set_headers(
            &mut response,
            [("x-request-id", self.id), ("x-content-type-options", "nosniff".to_owned())],
        );
        response
    }
}
