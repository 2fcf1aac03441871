//! The layer that refunds what was not served.

use std::panic::{AssertUnwindSafe, resume_unwind};
use std::task::{Context, Poll};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::header::{HOST, LOCATION};
use http::uri::Authority;
use http::{HeaderValue, Request, Response, Uri};
use tokio::time::timeout;
use tower::layer::util::Stack;
use tower::{Layer, Service};

use super::passed::Passed;
use super::{GateLayer, Gated, IdempotencyLayer, peer};
use crate::DEADLINE;

/// Which responses a customer pays for. Once a handler has settled its estimate, only `Caller::refund` refunds it. A
/// client that hangs up gets no refund.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Charging {
    /// Every request that the gate admits.
    #[default]
    All,
    /// All but a 5xx, a handler that fails or panics, and a redirect that only adds or drops a trailing slash.
    Served,
    /// Only a status below 300.
    Success,
}

/// The gate's layer, with [refunds](GateLayer::charge).
#[derive(Clone)]
pub struct ChargingLayer {
    pub(super) gate: GateLayer,
    pub(super) charging: Charging,
}

#[derive(Clone)]
pub struct Refunding<S> {
    charging: Charging,
    inner: S,
}

impl ChargingLayer {
    /// As [`GateLayer::with_idempotency`].
    pub fn with_idempotency(mut self, inner: IdempotencyLayer) -> Stack<IdempotencyLayer, Self> {
        self.gate.idempotent = true;
        Stack::new(inner, self)
    }
}

impl<S> Layer<S> for ChargingLayer {
    type Service = Gated<Refunding<S>>;

    fn layer(&self, inner: S) -> Self::Service {
        self.gate.layer(Refunding { charging: self.charging, inner })
    }
}

impl<S, In, Out> Service<Request<In>> for Refunding<S>
where
    S: Service<Request<In>, Response = Response<Out>, Future: Send, Error: Send>
        + Clone
        + Send
        + 'static,
    In: Send + 'static,
    Out: Send,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response<Out>, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let Self { charging, mut inner } = std::mem::replace(self, self.clone());
        let bill = request.extensions().get::<Passed>().map(|it| it.admission.bill.clone());
        let uri = peer::whole_uri(request.extensions()).unwrap_or(request.uri()).clone();
        let host = request.headers().get(HOST).cloned();
        Box::pin(async move {
            let outcome = AssertUnwindSafe(async move { inner.call(request).await });
            let outcome = outcome.catch_unwind().await;
            let (status, only_moves_a_slash) = match &outcome {
                Ok(Ok(response)) => {
                    (response.status().as_u16(), moves_a_slash(response, &uri, host.as_ref()))
                }
                _ => (500, false),
            };
            let is_refunded = match charging {
                Charging::All => false,
                Charging::Served => status >= 500 || only_moves_a_slash,
                Charging::Success => status >= 300,
            };
            if let Some(bill) = bill.filter(|bill| is_refunded && !bill.is_changed()) {
                // Lambda may freeze the process once it has answered. What is not done in time is tried again later.
                _ = timeout(DEADLINE, bill.refund(Some(status).filter(|it| *it < 600))).await;
            }
            outcome.unwrap_or_else(|panic| resume_unwind(panic))
        })
    }
}

/// Whether `response` redirects to what was `asked` for, with a trailing slash added or dropped. A redirect to another
/// host, or with a query of its own, may be the very thing that was sold.
fn moves_a_slash<B>(response: &Response<B>, asked: &Uri, host: Option<&HeaderValue>) -> bool {
    let location = response.headers().get(LOCATION).filter(|_| response.status().is_redirection());
    // Without a scheme, `//host/path` would be read as a path.
    let location = location.filter(|it| !it.as_bytes().starts_with(b"//"));
    let Some(target) = location.and_then(|it| Uri::try_from(it.as_bytes()).ok()) else {
        return false;
    };
    let is_own = |it: &Authority| {
        Some(it) == asked.authority() || host.is_some_and(|host| host == it.as_str())
    };
    target.authority().is_none_or(is_own)
        && (target.query().is_none() || target.query() == asked.query())
        && target.path() != asked.path()
        && target.path().trim_end_matches('/') == asked.path().trim_end_matches('/')
}
