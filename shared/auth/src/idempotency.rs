//! `Idempotency-Key`: claiming a request, finishing it, and replaying it.
//!
//! A claim is a lease. Finishing is conditional on still holding it, so a run that was given up for
//! dead cannot commit after another has taken over.

mod header;

use std::time::Duration;

use http::Response;
use http::header::CONTENT_TYPE;
use keyward_core::error::{Code, Error, Result};
use keyward_core::json::Tree;
use keyward_core::metering::Takes;
use keyward_core::time::Timestamp;
use keyward_decide::presented::QUERY_KEY;
use keyward_store::db::write::Write;
use keyward_store::idempotency::{IdempotencyRecord, StoredResponse};

pub use self::header::{HEADER, IdempotencyKey};
use crate::{Admission, Gate, Services, render};

/// A larger body is compared byte for byte.
const MOST_RESPELT_BYTES: usize = 256 * 1_024;
const CLAIM_ATTEMPTS: u32 = 5;

/// What makes two requests the same.
pub struct Fingerprint<'a> {
    pub method: &'a str,
    pub path: &'a str,
    pub query: &'a str,
    pub body: &'a [u8],
}

/// One request under one idempotency key.
pub struct Claim {
    services: Services,
    record: IdempotencyRecord,
    /// Whether only the key that made the request may see it replayed.
    personal: bool,
}

/// Among the extensions of a replay whose request was first made with another key.
#[derive(Clone, Copy, Debug)]
pub struct OfAnotherKey;

/// What an earlier request under the same key means for this one.
enum Earlier {
    Finished(Response<String>),
    /// Free to claim, in place of this record if there is one.
    Free(Option<Box<IdempotencyRecord>>),
    Ours,
}

impl Claim {
    /// `None` on the public tier, where there is no tenant to own a record. Nothing is read or written yet.
    pub fn new(
        services: &Services,
        admission: &Admission,
        key: &IdempotencyKey,
        request: &Fingerprint<'_>,
        lease: Duration,
        personal: bool,
    ) -> Option<Self> {
        let (caller, ring, now) =
            (admission.caller.as_ref()?, &admission.keyring.ring, services.clock.now());
        let query: Vec<_> = form_urlencoded::parse(request.query.as_bytes())
            .filter(|(name, _)| name != QUERY_KEY)
            .collect();
        // Keyed, because a body can hold secrets that a plain hash would let someone guess at.
        let digest = |query: &[_], body: &[u8]| {
            let head = serde_json::json!([request.method, request.path, query]).to_string();
            hex::encode(ring.tag("request", &[head.as_bytes(), body].concat()))
        };
        let mut sorted = query.clone();
        sorted.sort_by(|(a, _), (b, _)| a.cmp(b));
        let json =
            str::from_utf8(request.body).ok().filter(|text| text.len() <= MOST_RESPELT_BYTES);
        let json = json.and_then(|text| Tree::respell(text.trim_start_matches('\u{feff}')));
        // Whoever holds a token or a public key must not reach the records of its tenant's servers, or of other subjects.
        let name = match caller.is_exposed() {
            true => {
                let subject = caller.token().and_then(|token| token.subject);
                let name = serde_json::json!([caller.key().lineage, subject, key.0]).to_string();
                ring.tag("exposed idempotency key", name.as_bytes())
            }
            false => ring.tag("idempotency key", key.0.as_bytes()),
        };
        let record = IdempotencyRecord {
            tenant_id: caller.tenant_id().clone(),
            about: request.path.split('/').find_map(|segment| segment.parse().ok()),
            name: hex::encode(name),
            request: digest(&query, request.body),
            meaning: Some(digest(&sorted, json.as_ref().map_or(request.body, String::as_bytes))),
            key_id: caller.key_id().clone(),
            subaccount: caller.key().policy.subaccount,
            created_at: now,
            holder: services.random.base62(16),
            lease_ends_at: now + lease,
            response: None,
        };
        Some(Self { services: services.clone(), record, personal })
    }

    /// Takes the lease and gives `None`, or gives the stored response of an earlier run.
    pub async fn take(&self) -> Result<Option<Response<String>>> {
        for attempt in 0..CLAIM_ATTEMPTS {
            let now = self.services.clock.now();
            match self.earlier(now).await? {
                Earlier::Finished(response) => return Ok(Some(response)),
                Earlier::Ours => return Ok(None),
                Earlier::Free(earlier) => {
                    if self
                        .services
                        .store
                        .commit(self.record.in_place_of(earlier.as_deref(), now)?.into())
                        .await?
                    {
                        return Ok(None);
                    }
                }
            }
            self.services.store.back_off(attempt).await;
        }
        Err(in_progress(1))
    }

    /// As [`Claim::take`]. A repeat costs no credit, whether the first request has finished or
    /// not. Any other request pays here, if the gate left its credits for later.
    ///
    /// A request that the store fails here, or that is dropped here, costs no credit either.
    pub async fn take_waiving_credits(
        &self,
        _gate: &Gate,
        admission: &Admission,
    ) -> Result<Option<Response<String>>> {
        let bill = &admission.bill;
        let mut unserved = bill.hold(Takes::Spending);
        // With too few credits only a repeat can be served, so nothing is claimed.
        let unaffordable = bill.is_unaffordable();
        let taken = if unaffordable { self.replay().await } else { self.take().await };
        match taken.as_ref().map(Option::is_some).map_err(|error| error.code) {
            Ok(true) | Err(Code::IdempotencyInProgress) => unserved.give_back().await?,
            Ok(false) if unaffordable => return Err(bill.refuse().await),
            Ok(false) => {
                if let Err(error) = bill.collect().await {
                    _ = unserved.give_back().await;
                    self.services.store.commit(self.record.withdrawn()?.into()).await?;
                    return Err(error);
                }
            }
            Err(Code::IdempotencyConflict) => bill.collect().await?,
            Err(_) => _ = unserved.give_back().await,
        }
        unserved.keep();
        taken
    }

    /// The stored response, if there is one for this request. It claims nothing.
    pub async fn replay(&self) -> Result<Option<Response<String>>> {
        match self.earlier(self.services.clock.now()).await? {
            Earlier::Finished(response) => Ok(Some(response)),
            Earlier::Free(_) | Earlier::Ours => Ok(None),
        }
    }

    /// The write that stores `response`, with `body` in place of its own. Commit it together with the effect.
    pub fn finish<B>(&self, response: &Response<B>, body: String) -> Result<Write> {
        let content_type = response
            .headers()
            .get(CONTENT_TYPE)
            .and_then(|value| value.to_str().ok())
            .map(str::to_owned);
        let response =
            Some(StoredResponse { status: response.status().as_u16(), content_type, body });
        IdempotencyRecord { response, ..self.record.clone() }
            .in_place_of(Some(&self.record), self.record.created_at)
    }

    /// The write that ends the lease now, so that a retry runs at once.
    pub fn release(&self) -> Result<Write> {
        self.record.released().in_place_of(Some(&self.record), self.record.created_at)
    }

    async fn earlier(&self, now: Timestamp) -> Result<Earlier> {
        let Some(earlier) = self.services.store.idempotency_record(&self.record, now).await? else {
            return Ok(Earlier::Free(None));
        };
        let same_request =
            earlier.request == self.record.request || earlier.meaning == self.record.meaning;
        let same_key = earlier.key_id == self.record.key_id;
        // One caller's refusal says nothing about another, who is judged afresh.
        if same_request && !same_key && earlier.refused_its_caller() {
            return Ok(Earlier::Free(Some(Box::new(earlier))));
        }
        if !same_request
            || earlier.subaccount != self.record.subaccount
            || (self.personal && !same_key)
        {
            let message = "This Idempotency-Key was used for another request, or by another credential. Send a new one.";
            return Err(Error::new(Code::IdempotencyConflict, message));
        }
        match earlier.response {
            Some(stored) if stored.is_erased() => Err(Error::conflict(
                "This request has been answered, and the answer was erased together with its tenant.",
            )),
            Some(stored) => Ok(Earlier::Finished(replayed(stored, same_key))),
            None if earlier.holder == self.record.holder => Ok(Earlier::Ours),
            None if now < earlier.lease_ends_at => {
                Err(in_progress(now.seconds_until(earlier.lease_ends_at)))
            }
            None => Ok(Earlier::Free(Some(Box::new(earlier)))),
        }
    }
}

/// A 401 or a 429 says to try again, or with another credential; a replay of it would never end.
pub fn is_worth_storing(status: u16) -> bool {
    !matches!(status, 401 | 429)
}

pub fn required() -> Error {
    Error::new(
        Code::IdempotencyKeyRequired,
        "Send an Idempotency-Key header, so that a retry cannot do this twice.",
    )
}

fn in_progress(wait: u64) -> Error {
    Error::new(
        Code::IdempotencyInProgress,
        "A request with this Idempotency-Key is still running. Send it again shortly.",
    )
    .retry_after(wait)
}

fn replayed(stored: StoredResponse, same_key: bool) -> Response<String> {
    let mut response = render::response(stored.status, "", stored.body);
    response.headers_mut().remove(CONTENT_TYPE);
    if !same_key {
        response.extensions_mut().insert(OfAnotherKey);
    }
    let content_type = stored.content_type.map(|value| ("content-type", value));
    render::set_headers(
        &mut response,
        content_type.into_iter().chain([("idempotent-replay", "true".to_owned())]),
    );
    response
}
