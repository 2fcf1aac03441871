//! What a handler is given.

use std::str::FromStr;
use std::sync::Arc;

use keyward_auth::{Admission, Attempt, Caller, Demand, Gate, Refusal};
use keyward_core::error::{Error, Result};
use keyward_core::secrets::secret::ApiKey;
use keyward_manage::Work;

use crate::gateway::Request;
use crate::input::unreadable;
use crate::route::ClientsIn;

/// One run of a handler. It is run again, from the start, if what it staged loses a race.
pub struct Call<C> {
    pub caller: C,
    pub work: Work,
    pub request: Arc<Request>,
    /// For a route that judges somebody else's credential.
    pub gate: Gate,
    pub(crate) clients: ClientOutcomes,
}

/// Each client that a route [asks about](crate::Draft::about_clients) with the gate's answer, or the error in how it was
/// asked. It is empty if the gate could not judge them together with the caller.
pub type ClientOutcomes = Vec<Result<(Attempt, Result<Admission, Refusal>)>>;

/// Those of `clients` that could be read, as the gate takes them.
pub fn readable(clients: &[Result<(Attempt, Demand)>]) -> Vec<(&Attempt, &Demand)> {
    clients.iter().flatten().map(|(attempt, demand)| (attempt, demand)).collect()
}

/// Puts the gate's answers for the [`readable`] ones of `clients` in their places.
pub fn in_place(
    clients: Vec<Result<(Attempt, Demand)>>,
    outcomes: Vec<Result<Admission, Refusal>>,
) -> ClientOutcomes {
    let mut outcomes = outcomes.into_iter();
    let mut answered = |(attempt, _)| Some((attempt, outcomes.next()?));
    clients.into_iter().filter_map(|client| client.map(&mut answered).transpose()).collect()
}

/// The caller of an open route, about whom nothing is known.
pub struct Anyone;

/// A provider whose signature the gate has checked.
#[non_exhaustive]
pub struct Provider {
    pub name: String,
    /// The same in each of its attempts to deliver this message.
    pub message_id: String,
}

/// A type that a handler can take its caller as.
pub trait Party: Sized + Send + Sync + 'static {
    fn of(caller: Option<Caller>, request: &Request) -> Option<Self>;
}

impl Party for Anyone {
    fn of(_: Option<Caller>, _: &Request) -> Option<Self> {
        Some(Self)
    }
}

impl Party for Caller {
    fn of(caller: Option<Caller>, _: &Request) -> Option<Self> {
        caller
    }
}

impl Party for Option<Caller> {
    fn of(caller: Option<Caller>, _: &Request) -> Option<Self> {
        Some(caller)
    }
}

impl Party for Provider {
    fn of(_: Option<Caller>, request: &Request) -> Option<Self> {
        let message_id = request
            .headers
            .get(keyward_core::webhooks::signature::standard::ID)?
            .to_str()
            .ok()?
            .to_owned();
        Some(Self { name: request.parameters.get("provider")?.clone(), message_id })
    }
}

impl Call<Caller> {
    /// The answers for the route's clients, whom `clients_in` reads if the gate has not judged them yet.
    pub async fn take_clients(&mut self, clients_in: ClientsIn) -> Result<ClientOutcomes> {
        if !self.clients.is_empty() {
            return Ok(std::mem::take(&mut self.clients));
        }
        let clients = clients_in(&self.request.body, &self.work.origin)
            .map_err(|error| unreadable::explain(&self.request).unwrap_or(error))?;
        let outcomes = self.gate.admit_each_after(Some(&self.caller), &readable(&clients)).await;
        Ok(in_place(clients, outcomes))
    }
}

impl<C> Call<C> {
    /// The secret that the caller presented to the gate.
    pub fn secret(&self) -> Result<&ApiKey> {
        self.request.secret.as_ref().ok_or_else(|| Error::internal("the caller has no secret"))
    }

    /// Counts the request against its IP address at this route, or fails with a 429. See [`Draft::throttled`](crate::Draft::throttled).
    pub async fn throttle(&self, per_minute: u32) -> Result<()> {
        let exempt = &self.work.services.settings.lockout_exempt;
        let Some(address) = self.work.origin.address.filter(|it| !exempt.contains(*it)) else {
            return Ok(());
        };
        let name = format!("{}/{}", self.request.route_key, address.bucket());
        self.gate.throttle(&name, per_minute).await
    }

    /// The path's `{parameter}`. Text that cannot be the id of a `thing` is a 404, like an id that is unknown.
    pub fn path_id<T: FromStr>(&self, parameter: &str, thing: &str) -> Result<T> {
        let text = self.request.parameters.get(parameter);
        text.and_then(|text| text.parse().ok()).ok_or_else(|| Error::not_found(thing))
    }
}
