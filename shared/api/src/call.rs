//! What a handler is given.

use std::str::FromStr;
use std::sync::Arc;

use keyward_auth::Caller;
use keyward_core::error::{Error, Result};
use keyward_manage::Work;

use crate::gateway::Request;

/// One run of a handler. It is run again, from the start, if what it staged loses a race.
pub struct Call<C> {
    pub caller: C,
    pub work: Work,
    pub request: Arc<Request>,
}

/// The caller of an open route, about whom nothing is known.
pub struct Anyone;

/// A type that a handler can take its caller as.
pub trait Party: Sized + Send + Sync + 'static {
    fn of(caller: Option<Caller>) -> Option<Self>;
}

impl Party for Anyone {
    fn of(_: Option<Caller>) -> Option<Self> {
        Some(Self)
    }
}

impl Party for Caller {
    fn of(caller: Option<Caller>) -> Option<Self> {
        caller
    }
}

impl Party for Option<Caller> {
    fn of(caller: Option<Caller>) -> Option<Self> {
        Some(caller)
    }
}

impl<C> Call<C> {
    /// The path's one parameter. Text that cannot be the id of a `thing` is a 404, like an id that is unknown.
    pub fn path_id<T: FromStr>(&self, thing: &str) -> Result<T> {
        self.request
            .parameters
            .values()
            .next()
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| Error::not_found(thing))
    }
}
