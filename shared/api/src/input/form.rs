//! A form body, as OAuth sends one.

use keyward_core::error::{Error, Result};
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use super::{Input, Place, Source, naming_field, unreadable};
use crate::gateway::Request;
use crate::operation::Operation;

const FORM: &str = "application/x-www-form-urlencoded";

/// As RFC 6749 says, an empty parameter counts as left out, an unknown one is ignored, and a repeated one is an error.
pub struct Form<T>(pub T);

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
        let given = form_urlencoded::parse(&request.body).filter(|(_, value)| !value.is_empty());
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
        let reader = serde_urlencoded::Deserializer::new(form_urlencoded::parse(form.as_bytes()));
        serde_path_to_error::deserialize(reader)
            .map(Self)
            .map_err(|error| naming_field(&error, "body"))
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
