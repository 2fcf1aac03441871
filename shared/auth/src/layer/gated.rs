//! The gate's layer.

use std::borrow::Cow;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use http::request::Parts;
use http::{Request, Response};
use keyward_core::error::Error;
use keyward_store::metering::Debit;
use tower::layer::util::Stack;
use tower::{Layer, Service};

use super::passed::{Label, Passed};
use super::{Charging, ChargingLayer, IdempotencyLayer, Keyward, peer};
use crate::idempotency::IdempotencyKey;
use crate::{Admission, Attempt, Demand, Estimate, Refusal, render};

#[derive(Clone)]
pub struct GateLayer {
    keyward: Keyward,
    demand: Arc<Demand>,
    /// Whether the idempotency layer is known to come next.
    pub(super) idempotent: bool,
    /// Gives the demand its cost.
    price: Option<OfRequest<Demand>>,
    tag: Option<OfRequest<Option<String>>>,
}

type OfRequest<T> = Arc<dyn Fn(&Parts) -> T + Send + Sync>;

#[derive(Clone)]
pub struct Gated<S> {
    layer: GateLayer,
    inner: S,
}

impl GateLayer {
    pub(super) fn new(keyward: Keyward, demand: Demand) -> Self {
        Self { keyward, demand: Arc::new(demand), idempotent: false, price: None, tag: None }
    }

    /// Works out each request's cost, in credits, in place of the demand's.
    pub fn cost(self, cost: impl Fn(&Parts) -> u32 + Send + Sync + 'static) -> Self {
        self.priced(Demand::cost, cost)
    }

    /// Works out each request's estimate, in credits. See [`Demand::estimate`].
    pub fn estimate(self, estimate: impl Fn(&Parts) -> u32 + Send + Sync + 'static) -> Self {
        self.priced(Demand::estimate, estimate)
    }

    /// Works out the tag for each request's record, which the customer sees too. It is cut to 64 bytes.
    pub fn tag(self, tag: impl Fn(&Parts) -> Option<String> + Send + Sync + 'static) -> Self {
        Self { tag: Some(Arc::new(tag)), ..self }
    }

    /// Says which responses are charged for. The others are refunded.
    pub fn charge(self, charging: Charging) -> ChargingLayer {
        ChargingLayer { gate: self, charging }
    }

    /// Both layers as one. A replay then takes no credit even for a moment, and is served when none are left.
    pub fn with_idempotency(self, inner: IdempotencyLayer) -> Stack<IdempotencyLayer, Self> {
        Stack::new(inner, Self { idempotent: true, ..self })
    }

    fn priced(
        self,
        set: fn(Demand, u32) -> Demand,
        credits: impl Fn(&Parts) -> u32 + Send + Sync + 'static,
    ) -> Self {
        let demand = self.demand.clone();
        let price = move |head: &Parts| set(Demand::clone(&demand), credits(head));
        Self { price: Some(Arc::new(price)), ..self }
    }

    async fn admit(&self, head: &Parts, label: &Label) -> Result<Admission, Refusal> {
        let nowhere = || {
            Error::internal(
                "the request has no source address: use axum's ConnectInfo, lambda_http, or the Peer extension",
            )
        };
        let peer = peer::source_address(&head.extensions).ok_or_else(nowhere)?;
        let mut headers = Cow::Borrowed(&head.headers);
        if peer::is_function_url(&head.extensions) {
            headers.to_mut().remove("x-forwarded-for");
        }
        let mut attempt = Attempt::of_request(
            &peer,
            &headers,
            head.uri.query().unwrap_or_default(),
            &self.keyward.gate.services().settings,
        )?;
        // A client can make up a method of any length, and this goes into the audit log.
        attempt.origin.route = Some(format!("{:.32} {}", head.method.as_str(), label.template));
        attempt.origin.request_id = Some(label.id.clone());
        attempt.tag = self.tag.as_ref().and_then(|tag| tag(head));
        let is_repeatable = !head.method.is_safe()
            && matches!(IdempotencyKey::in_headers(&head.headers), Ok(Some(_)));
        let mut demand =
            self.price.as_ref().map_or_else(|| self.demand.clone(), |it| it(head).into());
        if self.idempotent && is_repeatable {
            demand = Arc::unwrap_or_clone(demand).deferring_credits().into();
        }
        let admission = match &self.keyward.gatherer {
            Some(gatherer) => gatherer.admit(attempt, demand).await,
            None => self.keyward.gate.admit(&attempt, &demand).await,
        }?;
        // Only a replay is given back later. Slow handlers would otherwise fill a busy meter with footprints.
        if !is_repeatable {
            admission.bill.debits().for_each(Debit::make_final);
        }
        Ok(admission)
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
            let id = format!("req_{}", layer.keyward.gate.services().random.base62(20));
            let label = Label {
                template: peer::template(&head.extensions).unwrap_or_else(|| "/".to_owned()),
                id: id.clone(),
            };
            let (mut response, mut headers) = match layer.admit(&head, &label).await {
                Err(refusal) => {
                    (label.render(&refusal.error, &layer.keyward.gate), refusal.headers())
                }
                Ok(admission) => {
                    let admission = Arc::new(admission);
                    if let Some(caller) = &admission.caller {
                        head.extensions.insert(caller.clone());
                    }
                    if let Some(estimate) = Estimate::of(&admission) {
                        head.extensions.insert(estimate);
                    }
                    head.extensions.insert(Passed { admission: admission.clone(), label });
                    (inner.call(Request::from_parts(head, body)).await?, admission.headers())
                }
            };
            let unlabelled = !response.headers().contains_key("x-request-id");
            headers.extend(unlabelled.then_some(("x-request-id", id)));
            render::set_headers(&mut response, headers);
            Ok(response)
        })
    }
}
