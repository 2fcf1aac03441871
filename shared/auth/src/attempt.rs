//! One request as the gate sees it: who is calling, and from where.

use std::sync::Arc;

use http::HeaderMap;
use keyward_core::address::{Address, Networks};
use keyward_core::audit::Origin;
use keyward_core::credentials::lockout::SentIn;
use keyward_core::credentials::origins::WebOrigin;
use keyward_core::error::{InField, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_core::settings::Settings;
use keyward_core::time::Timestamp;
use keyward_core::usage::label::{ChargeId, Label, cut_route, cut_tag};
use keyward_decide::presented::{in_headers, in_other_schemes, in_query, joined, web_origin};
use keyward_decide::{Demand, Presented, Request};

/// One try at the gate.
#[derive(Clone)]
#[non_exhaustive]
pub struct Attempt {
    /// The client's IP address. Without one, allowlists refuse and lockout does not apply.
    pub address: Option<Address>,
    pub credential: Presented,
    /// The origin of the page that made the request. Without one, a credential that has `allowedOrigins` is refused.
    pub web_origin: Option<WebOrigin>,
    /// What the audit entry says about the request, if it is refused.
    pub origin: Origin,
    /// The signature header and the body, where the route offers body signing and the header is there.
    pub signed_body: Option<(String, Vec<u8>)>,
    /// The id to give the request's charge. Without one, Keyward makes it.
    pub charge_id: Option<ChargeId>,
    /// For the charge's record, which the customer sees too: a model, a project or an end user. It is cut to 64 bytes.
    pub tag: Option<String>,
    /// The route in the charge's record, where that is not the one in `origin`.
    recorded_route: Option<Option<String>>,
    lockable: bool,
    sent_in: SentIn,
    /// Whether a credential that cannot be read was meant as a key.
    meant_as_a_key: bool,
}

impl Attempt {
    pub fn new(address: Option<Address>, credential: Presented) -> Self {
        Self {
            address,
            credential,
            web_origin: None,
            origin: Origin::default(),
            signed_body: None,
            charge_id: None,
            tag: None,
            recorded_route: None,
            lockable: true,
            sent_in: SentIn::Header,
            meant_as_a_key: true,
        }
    }

    /// The same attempt with a signature or a ticket for its credential. However that fails, it guesses no
    /// secret, and so does not count towards a lockout.
    pub fn presenting(self, credential: Presented) -> Self {
        Self { credential, sent_in: SentIn::Header, meant_as_a_key: false, ..self }
    }

    /// The attempt of a client behind `proxy`, which the caller has checked. `query` is the client's own.
    pub fn through_proxy(
        proxy: Address,
        headers: &HeaderMap,
        query: &str,
        settings: &Settings,
    ) -> Result<Self> {
        Ok(Self::from_peer(
            proxy,
            &settings.trusted_proxies.clone().with(proxy),
            headers,
            query,
            settings,
        )?
        .sparing(Some(proxy)))
    }

    /// Keeps a client's failures from locking out the backend or proxy that asks about it, should they share an address.
    pub fn sparing(self, asker: Option<Address>) -> Self {
        Self { lockable: self.address.map(Address::bucket) != asker.map(Address::bucket), ..self }
    }

    /// Says whether the credential came in the URL's query. Any page can make its visitors send one there, so its failures
    /// lock out only other such attempts.
    pub fn sent_in_query(self, is_in_query: bool) -> Self {
        Self { sent_in: if is_in_query { SentIn::Query } else { SentIn::Header }, ..self }
    }

    /// Gives the route for the charge's record, where `origin` names one of Keyward's own.
    #[doc(hidden)]
    pub fn recorded_as(self, route: Option<String>) -> Self {
        Self { recorded_route: Some(route), ..self }
    }

    /// The route that the charge's record gives.
    #[doc(hidden)]
    pub fn route(&self) -> Option<String> {
        cut_route(self.asked_route()?)
    }

    /// The same route, before it is cut.
    #[doc(hidden)]
    pub fn asked_route(&self) -> Option<&str> {
        self.recorded_route.as_ref().unwrap_or(&self.origin.route).as_deref()
    }

    /// Has the gate check the body's signature, if the request has one. A blank header is a bad signature, not a missing one.
    pub fn with_body_signature(
        self,
        headers: &HeaderMap,
        body: &[u8],
        settings: &Settings,
    ) -> Self {
        let name = &settings.signature_header;
        let header = headers
            .contains_key(name)
            .then(|| joined(headers, name).unwrap_or_default().into_owned());
        Self { signed_body: header.map(|header| (header, body.to_vec())), ..self }
    }

    /// The attempt that an HTTP request makes. `peer` is the other end of the connection, as the gateway or the socket gives it.
    pub fn of_request(
        peer: &str,
        headers: &HeaderMap,
        query: &str,
        settings: &Settings,
    ) -> Result<Self> {
        Self::from_peer(
            peer.parse().in_field("source address")?,
            &settings.trusted_proxies,
            headers,
            query,
            settings,
        )
    }

    pub(crate) fn label(&self, id: ChargeId) -> Arc<Label> {
        Arc::new(Label {
            id,
            given_id: self.charge_id.clone(),
            route: self.route(),
            tag: self.tag.as_deref().and_then(cut_tag),
            ip: self.address,
        })
    }

    /// This attempt as the decision sees it.
    pub(crate) fn request<'a>(
        &'a self,
        demand: &'a Demand,
        settings: &'a Settings,
        ring: &Ring,
        now: Timestamp,
    ) -> Request<'a> {
        let mut request = Request::new(&self.credential, demand, settings, ring, now);
        let lockable =
            self.address.filter(|it| self.lockable && !settings.lockout_exempt.contains(*it));
        request.address = self.address;
        request.web_origin = self.web_origin.as_ref();
        request.lockable = lockable.map(|address| (address, self.sent_in));
        request.signed_body = self.signed_body.as_ref();
        request.meant_as_a_key = self.meant_as_a_key;
        request
    }

    fn from_peer(
        peer: Address,
        trusted: &Networks,
        headers: &HeaderMap,
        query: &str,
        settings: &Settings,
    ) -> Result<Self> {
        let forwarded = joined(headers, "x-forwarded-for");
        let address =
            Address::of_client(peer, forwarded.as_deref(), trusted).in_field("X-Forwarded-For")?;
        let mut attempt = Self::new(Some(address), in_headers(headers));
        attempt.web_origin = web_origin(headers);
        if matches!(attempt.credential, Presented::Nothing) {
            match settings.query_keys.then(|| in_query(query)) {
                None | Some(Presented::Nothing) => {
                    attempt.credential = in_other_schemes(headers, &settings.auth_schemes)
                }
                Some(key) => (attempt.credential, attempt.sent_in) = (key, SentIn::Query),
            }
        }
        Ok(attempt)
    }
}
