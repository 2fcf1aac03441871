//! The gate's layer.

use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use http::request::Parts;
use http::{Request, Response};
use keyward_core::error::Error;
use tower::{Layer, Service};

use super::peer;
use crate::{Admission, Attempt, Demand, Gate, Quota, Refusal, render};

#[derive(Clone)]
pub struct GateLayer {
    gate: Gate,
    demand: Arc<Demand>,
}

#[derive(Clone)]
pub struct Gated<S> {
    layer: GateLayer,
    inner: S,
}

/// What the gate's layer leaves for the idempotency layer.
#[derive(Clone)]
pub(super) struct Passed {
    pub admission: Arc<Admission>,
    pub label: Label,
}

/// How errors and audit entries name one request.
#[derive(Clone, Default)]
pub(super) struct Label {
    template: String,
    id: String,
}

impl GateLayer {
    pub(super) fn new(gate: Gate, demand: Demand) -> Self {
        Self { gate, demand: Arc::new(demand) }
    }

    async fn admit(&self, head: &Parts, label: &Label) -> Result<Admission, Refusal> {
        let nowhere = || {
            Error::internal(
                "the request has no source address: use axum's ConnectInfo, lambda_http, or the Peer extension",
            )
        };
        let peer = peer::source_address(&head.extensions).ok_or_else(nowhere)?;
        let mut attempt = Attempt::of_request(
            &peer,
            &head.headers,
            head.uri.query().unwrap_or_default(),
            &self.gate.services().settings,
        )?;
        attempt.origin.route = Some(format!("{} {}", head.method, label.template));
        attempt.origin.request_id = Some(label.id.clone());
        self.gate.admit(&attempt, &self.demand).await
    }
}

impl Label {
    pub fn render<B: From<String>>(&self, error: &Error, gate: &Gate) -> Response<B> {
        error.cause.iter().for_each(|cause| {
            tracing::error!(requestId = self.id, cause, "Keyward refused a request")
        });
        render::error(error, gate.services().settings.error_style, &self.template, &self.id)
            .map(B::from)
    }
}

impl<S> Layer<S> for GateLayer {
    type Service = Gated<S>;

    fn layer(&self, inner: S) -> Gated<S> {
        Gated { layer: self.clone(), inner }
    }
}

impl<S, In, Out> Service<Request<In>> for Gated<S>
where
    S: Service<Request<In>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    In: Send + 'static,
    Out: From<String>,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response<Out>, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The copy that was polled is the one that is ready.
        let Self { layer, mut inner } = std::mem::replace(self, self.clone());
        Box::pin(async move {
            let (mut head, body) = request.into_parts();
            let id = format!("req_{}", layer.gate.services().random.base62(20));
            let label = Label {
                template: peer::template(&head.extensions).unwrap_or_else(|| "/".to_owned()),
                id: id.clone(),
            };
            let (mut response, quota) = match layer.admit(&head, &label).await {
                Err(refusal) => (label.render(&refusal.error, &layer.gate), refusal.quota),
                Ok(admission) => {
                    let quota = admission.quota;
                    if let Some(caller) = &admission.caller {
                        head.extensions.insert(caller.clone());
                    }
                    head.extensions.insert(Passed { admission: Arc::new(admission), label });
                    (inner.call(Request::from_parts(head, body)).await?, quota)
                }
            };
            let unlabelled = !response.headers().contains_key("x-request-id");
            render::set_headers(
                &mut response,
                quota
                    .iter()
                    .flat_map(Quota::headers)
                    .chain(unlabelled.then_some(("x-request-id", id))),
            );
            Ok(response)
        })
    }
}
