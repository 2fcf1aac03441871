//! OAuth's parameters, in a form body or a query.

use keyward_core::error::{Error, Result};
use serde::de::DeserializeOwned;
use utoipa::{IntoParams, ToSchema};

use super::{Input, Place, Query, Source, naming_field, unreadable};
use crate::gateway::Request;
use crate::operation::Operation;

const FORM: &str = "application/x-www-form-urlencoded";

/// As RFC 6749 says, an empty parameter counts as left out, an unknown one is ignored, and a repeated one is an error.
pub struct Form<T>(pub T);

/// The same, in the query.
pub struct FormQuery<T>(pub T);

impl<T: DeserializeOwned> Form<T> {
    pub fn from_request(request: &Request) -> Result<Self> {
        unreadable::compressed(request).map_or(Ok(()), Err)?;
        let declared =
            request.headers.get(http::header::CONTENT_TYPE).and_then(|it| it.to_str().ok());
        if !declared
            .and_then(|it| it.split(';').next())
            .is_some_and(|it| it.trim().eq_ignore_ascii_case(FORM))
        {
            return Err(Error::invalid("Content-Type", format!("must be {FORM}")));
        }
        parse(&request.body, "body").map(Self)
    }
}

/// RFC 8707 lets `resource` repeat. Its values are joined, and so name no one resource.
fn parse<T: DeserializeOwned>(form: &[u8], whole: &str) -> Result<T> {
    let given = form_urlencoded::parse(form).filter(|(_, value)| !value.is_empty());
    let (resources, mut pairs): (Vec<_>, Vec<_>) = given.partition(|(name, _)| name == "resource");
    pairs.extend(resources.into_iter().reduce(|(name, all), (_, next)| (name, all + " " + next)));
    let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    let reader = serde_urlencoded::Deserializer::new(form_urlencoded::parse(form.as_bytes()));
    serde_path_to_error::deserialize(reader).map_err(|error| naming_field(&error, whole))
}

impl<T: DeserializeOwned + IntoParams + Send + 'static> Input for FormQuery<T> {
    const PLACE: Option<Place> = Some(Place::Query);

    fn parse(source: &Source<'_>) -> Result<Self> {
        parse(source.request.query.as_bytes(), "query").map(Self)
    }

    fn names() -> Vec<String> {
        Query::<T>::names()
    }

    fn describe(operation: &mut Operation) {
        operation.takes_query::<T>();
    }
}

impl<T: DeserializeOwned + ToSchema + Send + 'static> Input for Form<T> {
    const PLACE: Option<Place> = Some(Place::Body);

    fn parse(source: &Source<'_>) -> Result<Self> {
        Self::from_request(source.request)
    }

    fn names() -> Vec<String> {
        super::fields_of::<T>()
    }

    fn describe(operation: &mut Operation) {
        operation.takes_body::<T>(FORM, true);
    }
}
