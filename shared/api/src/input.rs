//! A handler's typed input. It is parsed after the gate and before any of the handler's I/O.

mod form;
mod json;
mod paged;
mod query;
pub(crate) mod unread;
pub(crate) mod unreadable;

use std::sync::Arc;

use keyward_core::error::{Error, Result};
use keyward_core::secrets::keyring::Keyring;
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

pub use self::form::{Form, FormQuery};
pub use self::json::{AddedJson, Clients, Json, MAX_BODY_BYTES};
pub use self::paged::{NoFilter, Paged};
pub use self::query::{AddedQuery, Query};
use crate::gateway::Request;
use crate::operation::Operation;

pub trait Input: Sized + Send + 'static {
    /// `None` if it reads nothing.
    const PLACE: Option<Place>;
    /// It passes over other names in its place, so those are checked as if it read nothing there.
    const IS_PARTIAL: bool = false;

    fn parse(source: &Source<'_>) -> Result<Self>;
    /// Its fields or parameters.
    fn names() -> Vec<String>;
    fn describe(operation: &mut Operation);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Query,
    Body,
}

pub struct Source<'a> {
    pub request: &'a Request,
    /// The caller's tenant; empty if there is none.
    pub tenant: &'a str,
    /// There on every guarded route.
    pub keyring: Option<Arc<Keyring>>,
}

impl Input for () {
    const PLACE: Option<Place> = None;

    fn names() -> Vec<String> {
        Vec::new()
    }

    fn parse(_: &Source<'_>) -> Result<Self> {
        Ok(())
    }

    fn describe(_: &mut Operation) {}
}

/// Leaves a fault in the input to the handler, which may have a better thing to say first.
impl<I: Input> Input for Result<I> {
    const PLACE: Option<Place> = I::PLACE;

    fn parse(source: &Source<'_>) -> Result<Self> {
        Ok(I::parse(source))
    }

    fn names() -> Vec<String> {
        I::names()
    }

    fn describe(operation: &mut Operation) {
        I::describe(operation);
    }
}

fn fields_of<T: ToSchema>() -> Vec<String> {
    match T::schema() {
        RefOr::T(Schema::Object(object)) => object.properties.into_keys().collect(),
        _ => Vec::new(),
    }
}

/// A parse error as a 400 that names the field.
fn naming_field(error: &serde_path_to_error::Error<impl std::fmt::Display>, whole: &str) -> Error {
    const MOST: usize = 1_000;
    let path: String = error.path().to_string().chars().take(MOST).collect();
    let why = error.inner().to_string();
    let why = why.rsplit_once(" at line ").map_or(why.as_str(), |(why, _)| why);
    // serde quotes a string of the wrong type, which could be a secret in the wrong place.
    let why = match (why.split_once("string \""), why.rsplit_once("\", expected")) {
        (Some((before, _)), Some((_, after))) => format!("{before}a string, expected{after}"),
        _ => why.to_owned(),
    };
    Error::invalid(
        if path == "." { whole } else { &path },
        why.chars().take(MOST).collect::<String>(),
    )
}
