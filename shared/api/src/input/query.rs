//! Query strings.

use std::collections::BTreeMap;

use keyward_auth::QUERY_KEY;
use keyward_core::error::{Error, Result};
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::{Input, Place, Source, naming_field, unread};
use crate::operation::Operation;

/// The query. A parameter with no value counts as absent.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned + IntoParams> Query<T> {
    pub fn from_text(query: &str) -> Result<Self> {
        check_names(query, &names::<T>())?;
        from_pairs(&pairs(query)).map(Self)
    }
}

impl<T: DeserializeOwned + IntoParams + Send + 'static> Input for Query<T> {
    const PLACE: Option<Place> = Some(Place::Query);

    fn names() -> Vec<String> {
        names::<T>()
    }

    fn parse(source: &Source<'_>) -> Result<Self> {
        Self::from_text(&source.request.query)
    }

    fn describe(operation: &mut Operation) {
        operation.takes_query::<T>();
    }
}

pub(super) fn names<T: IntoParams>() -> Vec<String> {
    T::into_params(|| None).into_iter().map(|parameter| parameter.name).collect()
}

pub(super) fn check_names(query: &str, taken: &[String]) -> Result<()> {
    // Whoever writes `?cascade` does not mean that it is absent.
    let mut switches = query.split('&').filter(|part| unread::SWITCHES.contains(part));
    if let Some(bare) = switches.find(|part| taken.iter().any(|name| name == part)) {
        return Err(Error::invalid(bare, format!("needs a value, as in {bare}=true")));
    }
    unread::only(pairs(query).iter().map(|(name, _)| name), taken)
}

/// The route's own parameters, by name: the gate has already taken its. Repeats are joined by commas, as API Gateway joins them.
pub(super) fn pairs(query: &str) -> Vec<(String, String)> {
    let mut joined = BTreeMap::<String, String>::new();
    for (name, value) in form_urlencoded::parse(query.as_bytes())
        .filter(|(name, value)| name != QUERY_KEY && !value.is_empty())
    {
        joined
            .entry(name.into())
            .and_modify(|earlier| *earlier += &format!(",{value}"))
            .or_insert_with(|| value.into());
    }
    joined.into_iter().collect()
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
