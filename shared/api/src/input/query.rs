//! Query strings.

use keyward_auth::QUERY_KEY;
use keyward_core::error::Result;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::{Input, Source, naming_field};
use crate::openapi::Operation;

/// The query. A parameter with no value counts as absent.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned + IntoParams + Send + 'static> Input for Query<T> {
    fn parse(source: &Source<'_>) -> Result<Self> {
        from_pairs(&pairs(&source.request.query)).map(Self)
    }

    fn describe(operation: &mut Operation) {
        operation.takes_query::<T>();
    }
}

/// The route's own parameters: the gate has already taken its.
pub(super) fn pairs(query: &str) -> Vec<(String, String)> {
    form_urlencoded::parse(query.as_bytes())
        .into_owned()
        .filter(|(name, value)| name != QUERY_KEY && !value.is_empty())
        .collect()
}

pub(super) fn encode(pairs: &[(String, String)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

pub(super) fn from_pairs<T: DeserializeOwned>(pairs: &[(String, String)]) -> Result<T> {
    let query = encode(pairs);
    let deserializer =
        serde_urlencoded::Deserializer::new(form_urlencoded::parse(query.as_bytes()));
    serde_path_to_error::deserialize(deserializer).map_err(|error| naming_field(&error, "query"))
}
