//! The idempotency layer. Your effect is outside Keyward's transaction, so the response is stored after it.

use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::{Request, Response};
use http_body::Body;
use http_body_util::{BodyExt, Limited};
use keyward_core::error::{Code, Error, Result};
use keyward_core::metering::Takes;
use tower::{BoxError, Layer, Service};

use super::passed::{Label, Passed};
use crate::Gate;
use crate::idempotency::{self, Claim, Fingerprint, IdempotencyKey};

/// Lambda's own limit on a request.
const MAX_REQUEST_BYTES: usize = 6 * 1_024 * 1_024;
/// Within DynamoDB's 400 KB item.
const MAX_STORED_BYTES: usize = 300 * 1_024;

#[derive(Clone)]
pub struct IdempotencyLayer {
    gate: Gate,
    lease: Duration,
    required: bool,
    personal: bool,
}

#[derive(Clone)]
pub struct Idempotent<S> {
    layer: IdempotencyLayer,
    inner: S,
}

/// Add this extension to a response that holds a secret. Its body is not stored, and a replay has none.
#[derive(Clone, Copy, Debug)]
pub struct Unstored;

enum Start<In> {
    /// With the claim that it holds, if it has an idempotency key.
    Run(Box<(Request<In>, Option<Claim>)>),
    Replay(Response<String>),
}

impl IdempotencyLayer {
    pub(super) fn new(gate: Gate) -> Self {
        Self { gate, lease: Duration::from_secs(30), required: false, personal: false }
    }

    /// How long a request may run before a retry is allowed to run it again: 30 seconds unless set. Make it longer than your time-out.
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// Refuses a request that has no `Idempotency-Key`.
    pub fn required(self) -> Self {
        Self { required: true, ..self }
    }

    /// Replays a response only to the key that asked for it. Any other key of the tenant gets a 422. Use it where
    /// the handler decides what a caller may do or see.
    pub fn personal(self) -> Self {
        Self { personal: true, ..self }
    }

    async fn start<In>(&self, request: Request<In>, passed: Option<&Passed>) -> Result<Start<In>>
    where
        In: Body<Error: Into<BoxError>> + From<Vec<u8>>,
    {
        let passed = passed.ok_or_else(|| {
            Error::internal("the idempotency layer must be inside the gate's layer")
        })?;
        let key = match IdempotencyKey::in_headers(request.headers())? {
            _ if request.method().is_safe() => return Ok(Start::Run(Box::new((request, None)))),
            None if self.required => return Err(idempotency::required()),
            None => return Ok(Start::Run(Box::new((request, None)))),
            Some(key) => key,
        };
        let (head, body) = request.into_parts();
        let unreadable = |_| {
            Error::new(Code::PayloadTooLarge, "The body was cut short, or is larger than 6 MiB.")
        };
        // A client that hangs up while it sends its body has been served nothing.
        let mut unserved = passed.admission.bill.hold(Takes::Spending);
        let body = match Limited::new(body, MAX_REQUEST_BYTES).collect().await.map_err(unreadable) {
            Ok(body) => body.to_bytes(),
            Err(error) => {
                _ = unserved.give_back().await;
                return Err(error);
            }
        };
        unserved.keep();
        let request = Fingerprint {
            method: head.method.as_str(),
            path: head.uri.path(),
            query: head.uri.query().unwrap_or_default(),
            body: &body,
        };
        let claim = Claim::new(
            self.gate.services(),
            &passed.admission,
            &key,
            &request,
            self.lease,
            self.personal,
        );
        if let Some(claim) = &claim
            && let Some(replay) = claim.take_waiving_credits(&self.gate, &passed.admission).await?
        {
            return Ok(Start::Replay(replay));
        }
        Ok(Start::Run(Box::new((Request::from_parts(head, body.to_vec().into()), claim))))
    }

    /// After a 5xx the lease is left to run out: the effect may be under way still.
    async fn finish<Out: Body + From<Vec<u8>>>(
        &self,
        claim: Claim,
        response: Response<Out>,
    ) -> Result<Response<Out>> {
        if response.status().is_server_error() {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let bytes = body
            .collect()
            .await
            .map_err(|_| Error::internal("the response's body failed"))?
            .to_bytes();
        let storable =
            bytes.len() <= MAX_STORED_BYTES && head.extensions.get::<Unstored>().is_none();
        let stored =
            std::str::from_utf8(&bytes).ok().filter(|_| storable).unwrap_or_default().to_owned();
        let response = Response::from_parts(head, ());
        let write = if idempotency::is_worth_storing(response.status().as_u16()) {
            claim.finish(&response, stored)
        } else {
            claim.release()
        };
        // The effect has happened, so the client is told of it whether or not that can be recorded.
        if !matches!(self.gate.services().store.commit(write?.into()).await, Ok(true)) {
            tracing::error!("a response was not stored, so a retry will run the request again");
        }
        Ok(response.map(|()| bytes.to_vec().into()))
    }
}

impl<S> Layer<S> for IdempotencyLayer {
    type Service = Idempotent<S>;

    fn layer(&self, inner: S) -> Idempotent<S> {
        Idempotent { layer: self.clone(), inner }
    }
}

impl<S, In, Out> Service<Request<In>> for Idempotent<S>
where
    S: Service<Request<In>, Response = Response<Out>, Future: Send, Error: Send>
        + Clone
        + Send
        + 'static,
    In: Body<Data: Send, Error: Into<BoxError>> + From<Vec<u8>> + Send + 'static,
    Out: Body<Data: Send> + From<Vec<u8>> + From<String> + Send,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response<Out>, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let Self { layer, mut inner } = std::mem::replace(self, self.clone());
        Box::pin(async move {
            let passed = request.extensions().get::<Passed>().cloned();
            let outcome = match layer.start(request, passed.as_ref()).await {
                Ok(Start::Replay(replay)) => Ok(replay.map(Out::from)),
                Ok(Start::Run(run)) => match (inner.call(run.0).await?, run.1) {
                    (response, Some(claim)) => layer.finish(claim, response).await,
                    (response, None) => Ok(response),
                },
                Err(error) => Err(error),
            };
            Ok(outcome.unwrap_or_else(|error| {
                passed
                    .map_or_else(Label::default, |passed| passed.label)
                    .render(&error, &layer.gate)
            }))
        })
    }
}
