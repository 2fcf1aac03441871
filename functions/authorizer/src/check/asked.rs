//! What a proxy asks of its client, in the query of `/v1/auth/check`.

use keyward_api::gateway::Request;
use keyward_api::prelude::*;
use keyward_api::{CLIENT_URI, Input, Operation, Place, Source};
use keyward_auth::{Demand, Resource};

use crate::MAX_COST;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Asked {
    /// The key needs all of them. Separate several with commas, or repeat the parameter.
    #[param(example = "orders:read")]
    scope: Option<String>,
    /// A feature that the key's tier must have: at most 64 bytes.
    feature: Option<String>,
    /// In credits: 1 unless given.
    #[param(maximum = 1_000_000_000)]
    cost: Option<u32>,
    /// Lets in a client with no key, where the public tier is on.
    public: Option<bool>,
    /// The URL of your MCP server, so that the tokens which are bound to it pass.
    #[param(value_type = Option<String>)]
    resource: Option<Resource>,
}

/// The handler's input, which [`demand`] has read already.
pub struct AlreadyRead;

pub fn demand(request: &Request) -> Result<Demand> {
    let mut asked = pairs(&request.query);
    if may_be_the_clients(request, &asked) {
        // Only what makes the check stricter is kept.
        let costs = asked.iter().filter(|(name, _)| name == "cost");
        let cost =
            costs.filter_map(|(_, cost)| cost.parse().ok()).filter(|it| *it <= MAX_COST).max();
        asked.retain(|(name, _)| name == "scope" || name == "feature");
        asked.push(("cost".to_owned(), cost.unwrap_or(1).max(1).to_string()));
    }
    // A proxy's variable that was never set must not mean that no scope is needed.
    if let Some((name, _)) = asked.iter().find(|(_, it)| it.trim_matches([' ', ',']).is_empty()) {
        let name = keyward_core::text::quoted(name);
        return Err(Error::invalid(&name, "is empty; give it a value or leave it out"));
    }
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(asked).finish();
    let Query::<Asked>(asked) = Query::from_text(&query)?;
    let scopes = asked.scope.unwrap_or_default().parse().in_field("scope")?;
    let demand = crate::demand(
        &scopes,
        asked.feature.as_deref(),
        asked.cost,
        asked.public.unwrap_or(false),
    )?;
    Ok(asked.resource.iter().fold(demand, Demand::resource))
}

/// Caddy passes on its client's query unless it is told to send another. A client can forge the header
/// that its proxy does not set, so both are tried. Pairs are compared, since a gateway may respell a query.
fn may_be_the_clients(request: &Request, asked: &[(String, String)]) -> bool {
    let uris = CLIENT_URI.iter().flat_map(|name| request.headers.get_all(*name));
    uris.map(|uri| String::from_utf8_lossy(uri.as_bytes())).any(|uri| {
        let query = uri.split_once('?').map_or("", |(_, query)| query);
        let theirs = [query, query.split('#').next().unwrap_or_default()].map(pairs).concat();
        asked.iter().all(|pair| theirs.contains(pair))
    })
}

fn pairs(query: &str) -> Vec<(String, String)> {
    form_urlencoded::parse(query.as_bytes()).into_owned().collect()
}

impl Input for AlreadyRead {
    const PLACE: Option<Place> = Some(Place::Query);

    fn parse(_: &Source<'_>) -> Result<Self> {
        Ok(Self)
    }

    fn names() -> Vec<String> {
        Query::<Asked>::names()
    }

    fn describe(operation: &mut Operation) {
        Query::<Asked>::describe(operation);
    }
}
