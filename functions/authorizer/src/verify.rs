//! `POST /api/keys/verify`

use keyward_api::prelude::*;
use keyward_auth::{Admission, Attempt, ChargeId, Demand, Presented, Refusal, Resource, Verdict};
use keyward_core::address::Address;
use keyward_core::audit::Origin;
use keyward_core::credentials::scope::{KEYS_VERIFY, Scopes};
use keyward_core::fields::Name;
use keyward_core::id::KeyId;
use keyward_core::name::MAX_CHARACTERS;
use serde::Deserializer;
use serde::de::Error as _;

pub fn route() -> Route {
    Route::post("/api/keys/verify", "VerifyKey")
        .summary("Run a client's key through the gate, for your own backend")
        .scopes(&[KEYS_VERIFY])
        .for_admins(Admins::Backend)
        .about_clients(client_in)
        .idempotency(Idempotency::Ignored)
        .hot()
        .handler(verify)
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Verification {
    /// What the client sent: its key, a token, or `<id>:<key>`.
    #[schema(example = "sk_test_…")]
    key: Option<String>,
    /// With `true`, the client sent `key` in its URL. A failure then locks out only other such requests.
    in_query: Option<bool>,
    /// In place of `key`, for a client that you have authenticated yourself: the id of a customer's API key. Only an
    /// admin key with the role `backend` or `owner` can send it.
    key_id: Option<KeyId>,
    /// The client's `Origin` header, or else the origin of its `Referer`. Without one that can be read, a token or a key
    /// that has `allowedOrigins` is refused.
    #[schema(example = "https://app.example.com")]
    origin: Option<String>,
    /// The client's address. Without it, a key with an allowlist is refused and nothing counts towards a lockout.
    #[schema(example = "203.0.113.7")]
    ip: Option<String>,
    /// The URL of your MCP server. A token that is bound to a resource is refused at any other, or with none.
    resource: Option<Resource>,
    /// The key needs all of them.
    scopes: Option<Scopes>,
    /// A feature that the key's tier must have: at most 64 bytes.
    #[schema(example = "search")]
    feature: Option<String>,
    /// In credits: 1 unless given.
    #[schema(maximum = 1_000_000_000)]
    cost: Option<u32>,
    /// With `true`, `cost` is an estimate of at least 1, and the verdict has a `receipt` to settle it with.
    estimate: Option<bool>,
    /// With `false`, the request makes no charge, and counts only against the key's rate limit.
    count: Option<bool>,
    /// With `false`, a client with no key is refused even where the public tier is on.
    public: Option<bool>,
    /// Your own route, for the charge's record, or for the audit log should the key be refused. Give its template.
    /// Anything after a `?` is dropped, and a record keeps the first 100 bytes.
    #[schema(value_type = Option<String>, example = "GET /orders/{id}")]
    #[serde(default, deserialize_with = "cut_to_a_name")]
    route: Option<Name>,
    /// An id for the charge, made at random, by which you can refund it even if this answer is lost. With it, a valid
    /// verdict has a `receipt`. It is no idempotency key: two checks are two charges.
    charge_id: Option<ChargeId>,
    /// For the charge's record, which the customer sees too: a model, a project or an end user. It is cut to 64 bytes.
    #[schema(example = "small-model")]
    tag: Option<String>,
}

async fn verify(call: &mut Call<Caller>, _: Clients<Verification>) -> Result<Verdict> {
    let client = call.take_clients(client_in).await?.pop();
    verdict(call, client.ok_or_else(|| Error::internal("a check got no answer"))??)
}

fn client_in(body: &[u8], origin: &Origin) -> Result<Vec<Result<(Attempt, Demand)>>> {
    Ok(vec![Ok(question(body, origin)?)])
}

/// What one of verify's bodies asks.
pub fn question(body: &[u8], origin: &Origin) -> Result<(Attempt, Demand)> {
    Json::<Verification>::from_bytes(body)?.0.question(origin)
}

/// A fault on our side stays an error, and so does the backend's own lack of a role.
pub fn verdict(
    call: &Call<Caller>,
    (attempt, outcome): (Attempt, Result<Admission, Refusal>),
) -> Result<Verdict> {
    if let (Presented::KeyId(_), Err(Refusal { error, .. })) = (&attempt.credential, &outcome)
        && error.code == Code::AdminRequired
    {
        return Err(error.clone());
    }
    let route = attempt.asked_route();
    let path = route.and_then(|route| route.split(' ').find(|word| word.starts_with('/')));
    let (style, id) = (call.work.services.settings.error_style, &call.work.origin.request_id);
    Verdict::with_body(outcome, style, path.unwrap_or("/"), id.as_deref().unwrap_or_default())
}

impl Verification {
    /// `origin` is the backend's own request.
    fn question(self, origin: &Origin) -> Result<(Attempt, Demand)> {
        let route = self.route.and_then(|it| it.as_str().split('?').next().map(str::to_owned));
        let (scopes, public) = (self.scopes.unwrap_or_default(), self.public.unwrap_or(true));
        let mut demand = crate::demand(&scopes, self.feature.as_deref(), self.cost, public)?;
        demand = self.resource.iter().fold(demand, Demand::resource);
        if self.estimate == Some(true) {
            demand = demand.estimate(self.cost.unwrap_or(1));
        }
        if self.count == Some(false) {
            if self.estimate == Some(true) {
                return Err(Error::invalid(
                    "estimate",
                    "cannot be true where count is false, since there is no charge to settle",
                ));
            }
            demand = demand.uncharged();
        }
        let address = self.ip.as_deref().map(str::parse::<Address>).transpose().in_field("ip")?;
        let key = self.key.as_deref().map(str::trim).filter(|key| !key.is_empty());
        let credential = match (key, self.key_id) {
            (Some(_), Some(_)) => {
                return Err(Error::invalid("keyId", "cannot be given beside key"));
            }
            (None, Some(id)) => Presented::KeyId(id),
            (key, None) => key.map_or(Presented::Nothing, Presented::token),
        };
        let mut attempt = Attempt::new(address, credential)
            .sparing(origin.address)
            .sent_in_query(self.in_query == Some(true))
            .recorded_as(route.clone());
        (attempt.charge_id, attempt.tag) =
            (self.charge_id.filter(|_| demand.is_charged()), self.tag);
        attempt.web_origin = self.origin.and_then(|origin| origin.parse().ok());
        attempt.origin = origin.clone();
        attempt.origin.route = route.or(attempt.origin.route);
        Ok((attempt, demand))
    }
}

fn cut_to_a_name<'de, D: Deserializer<'de>>(field: D) -> Result<Option<Name>, D::Error> {
    let cut = |text: String| text.chars().take(MAX_CHARACTERS).collect::<String>().try_into();
    Option::deserialize(field)?.map(cut).transpose().map_err(D::Error::custom)
}
