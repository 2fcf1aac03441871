//! JSON bodies.

use std::marker::PhantomData;

use keyward_core::error::{Error, Result};
use serde::de::{DeserializeOwned, IgnoredAny};
use utoipa::ToSchema;

use super::{Input, Place, Source, naming_field, unreadable};
use crate::operation::Operation;

pub const MAX_BODY_BYTES: usize = 256 * 1_024;
const MAX_NESTING: usize = 32;

/// The body: a JSON object, whatever the content type says. No body is the same as `{}`.
///
/// Raise `NESTING` only for a type that leaves what is nested as raw text.
pub struct Json<T, const NESTING: usize = MAX_NESTING>(pub T);

impl<T: DeserializeOwned, const NESTING: usize> Json<T, NESTING> {
    pub fn from_bytes(body: &[u8]) -> Result<Self> {
        let body = match body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body).trim_ascii() {
            [] => b"{}",
            body => body,
        };
        if body.len() > NESTING && nesting(body) > NESTING {
            return Err(Error::invalid(
                "body",
                format!("is nested more than {NESTING} levels deep"),
            ));
        }
        serde_json::from_slice::<IgnoredAny>(body)
            .map_err(|error| Error::invalid("body", format!("is not JSON: {error}")))?;
        if !body.starts_with(b"{") {
            return Err(Error::invalid("body", "must be a JSON object"));
        }
        let parsed =
            serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(body));
        parsed.map(Self).map_err(|error| naming_field(&error, "body"))
    }
}

impl<T: DeserializeOwned + ToSchema + Send + 'static, const NESTING: usize> Input
    for Json<T, NESTING>
{
    const PLACE: Option<Place> = Some(Place::Body);

    fn parse(source: &Source<'_>) -> Result<Self> {
        Self::from_bytes(&source.request.body)
            .map_err(|error| unreadable::explain(source.request).unwrap_or(error))
    }

    fn names() -> Vec<String> {
        super::fields_of::<T>()
    }

    fn describe(operation: &mut Operation) {
        operation.takes_body::<T>("application/json", Self::from_bytes(b"").is_err());
    }
}

/// A body that was added to a route which read none. One that names none of its fields is ignored or refused as it was before.
pub struct AddedJson<T>(pub T);

impl<T: Default + DeserializeOwned + ToSchema + Send + 'static> Input for AddedJson<T> {
    const PLACE: Option<Place> = Some(Place::Body);
    const IS_PARTIAL: bool = true;

    fn parse(source: &Source<'_>) -> Result<Self> {
        unreadable::compressed(source.request).map_or(Ok(()), Err)?;
        let text = String::from_utf8_lossy(&source.request.body).replace('\0', "");
        match Json::<T>::parse(source) {
            Ok(Json(body)) => Ok(Self(body)),
            Err(error) if Self::names().iter().any(|name| text.contains(name)) => Err(error),
            Err(_) => Ok(Self(T::default())),
        }
    }

    fn names() -> Vec<String> {
        Json::<T>::names()
    }

    fn describe(operation: &mut Operation) {
        Json::<T>::describe(operation);
    }
}

/// A JSON body that the route [reads before the gate](crate::Draft::about_clients). This only describes it.
pub struct Clients<T>(PhantomData<T>);

impl<T: DeserializeOwned + ToSchema + Send + 'static> Input for Clients<T> {
    const PLACE: Option<Place> = Some(Place::Body);

    fn parse(_: &Source<'_>) -> Result<Self> {
        Ok(Self(PhantomData))
    }

    fn names() -> Vec<String> {
        Json::<T>::names()
    }

    fn describe(operation: &mut Operation) {
        Json::<T>::describe(operation);
    }
}

/// The deepest nesting of objects and arrays. `serde_json`'s own limit is fixed at 128.
fn nesting(json: &[u8]) -> usize {
    let (mut depth, mut deepest, mut in_string, mut escaped) = (0_usize, 0, false, false);
    for &byte in json {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::{Value, json};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn only_real_nesting_counts(depth in 1_usize..40, text in r#"[\[\]{}"\\a]{0,8}"#) {
            let body = (0..depth).fold(json!(text), |inner, _| json!({ &text: inner }));
            prop_assert_eq!(Json::<Value>::from_bytes(body.to_string().as_bytes()).is_ok(), depth <= MAX_NESTING);
        }
    }
}
