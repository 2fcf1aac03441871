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

/// A query that was added to a route which read none. Other parameters are ignored or refused as they were before.
pub struct AddedQuery<T>(pub T);

impl<T: DeserializeOwned + IntoParams + Send + 'static> Input for AddedQuery<T> {
    const PLACE: Option<Place> = Some(Place::Query);
    const IS_PARTIAL: bool = true;

    fn names() -> Vec<String> {
        names::<T>()
    }

    fn parse(source: &Source<'_>) -> Result<Self> {
        let (taken, mut given) = (names::<T>(), pairs(&source.request.query));
        check_values(&source.request.query, &taken)?;
        given.retain(|(name, _)| taken.contains(name));
        from_pairs(&given).map(Self)
    }

    fn describe(operation: &mut Operation) {
        operation.takes_query::<T>();
    }
}

pub(super) fn names<T: IntoParams>() -> Vec<String> {
    T::into_params(|| None).into_iter().map(|parameter| parameter.name).collect()
}

pub(super) fn check_names(query: &str, taken: &[String]) -> Result<()> {
    check_values(query, taken)?;
    unread::only(pairs(query).iter().map(|(name, _)| name), taken)
}

/// Whoever writes `?cascade` does not mean that it is absent. Nor does `?since=` or `?tag=`, where absence would end or
/// show more than was meant.
fn check_values(query: &str, taken: &[String]) -> Result<()> {
    let is_text = |name: &str| ["since", "chargeId", "route", "tag"].contains(&name);
    let lacks_value = |name: &&String| {
        let written = |spelling: &str| query.split('&').any(|part| part == spelling);
        let is_needed = is_text(name) || ["dryRun", "successors"].contains(&name.as_str());
        (written(name) && (is_needed || unread::SWITCHES.contains(&name.as_str())))
            || (is_needed && written(&format!("{name}=")))
    };
    match taken.iter().find(lacks_value) {
        Some(name) if is_text(name) => Err(Error::invalid(name, "needs a value")),
        Some(name) => Err(Error::invalid(name, format!("needs a value, as in {name}=true"))),
        None => Ok(()),
    }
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
