//! A route's declaration: the one place that says what it is, who may call it and what it touches.

mod draft;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::{Method, Response};
use keyward_auth::{Admins, Attempt, Demand, Gate, Presented, SignedRequest};
use keyward_core::audit::Origin;
use keyward_core::credentials::kind::Role;
use keyward_core::error::{Code, Error, Result};
use keyward_core::settings::Settings;
use keyward_manage::Work;
use keyward_store::Permission;

pub use self::draft::{Draft, Undecided};
use crate::call::ClientOutcomes;
use crate::gateway::Request;
use crate::input::MAX_BODY_BYTES;
use crate::operation::Operation;
use crate::output::WebPage;

const DEFAULT_ROUTE: &str = "$default";

#[derive(Clone)]
pub struct Route {
    pub(crate) spec: Arc<Spec>,
    pub(crate) permissions: Arc<[Permission]>,
    pub(crate) run: Arc<Run>,
    pub(crate) describe: fn(&mut Operation),
    pub(crate) is_reference: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    Open,
    Admin,
    /// A credential with one of these roles.
    Roles(&'static [Role]),
    /// A proxy's client, judged by what the request itself asks.
    Forwarded,
    /// No key: a Standard Webhooks signature by the provider that the path names.
    Provider,
    /// A customer's stored, secret API key, which is not charged.
    TokenMaker,
    /// Any key that has all of `scopes`; if `public`, also callers with no key.
    Key {
        scopes: &'static [&'static str],
        public: bool,
    },
}

/// What a route does with `Idempotency-Key`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idempotency {
    Ignored,
    Honoured,
    Required,
}

pub(crate) struct Spec {
    pub name: &'static str,
    pub method: Option<Method>,
    pub answers_head: bool,
    pub path: &'static str,
    pub summary: &'static str,
    pub access: Access,
    /// `None` only on a route that is not just for admins.
    pub admins: Option<Admins>,
    pub feature: Option<&'static str>,
    pub status: u16,
    pub errors: &'static [Code],
    pub uses: Vec<Permission>,
    pub reads_secrets: bool,
    pub timeout_seconds: u32,
    pub idempotency: Idempotency,
    /// JSON pointers, from `data`, to what a replay must not show.
    pub secrets: &'static [&'static str],
    pub personal: bool,
    /// Parameters that a client may well expect it to have.
    pub lacks: &'static [&'static str],
    pub signed_body: bool,
    pub is_hot: bool,
    pub is_about_own_session: bool,
    pub is_for_staff: bool,
    pub is_throttled: bool,
    /// How the calling key's limits apply.
    pub metering: fn(Demand) -> Demand,
    pub demand_of: Option<fn(&Request) -> Result<Demand>>,
    pub clients_in: Option<ClientsIn>,
    /// Who else may call a route that asks for scopes.
    pub or_roles: &'static [Role],
    pub read_signed: Option<ReadSigned>,
    pub read_client: Option<ReadClient>,
    pub error_page: Option<fn(&Error) -> WebPage>,
    pub max_body_bytes: usize,
}

/// Finds the key of an OAuth client. With `None` the gate does not run, and the handler judges the grant.
pub type ReadClient = fn(&Request) -> Result<Option<Presented>>;

/// Finds and verifies a signed credential. A route names it, so that no other binary links the cryptography.
pub type ReadSigned = fn(&SignedRequest<'_>, &Settings) -> Option<Presented>;

/// Reads, from a body, each client that the caller asks about and what is asked of it. The outer error is the whole body's.
pub type ClientsIn = fn(&[u8], &Origin) -> Result<Vec<Result<(Attempt, Demand)>>>;

/// Runs the handler once, and gives its response with the work that it staged.
type Run = dyn Fn(
        Work,
        Arc<Request>,
        Gate,
        ClientOutcomes,
    ) -> BoxFuture<'static, Result<(Response<String>, Work)>>
    + Send
    + Sync;

impl Route {
    pub fn get(path: &'static str, name: &'static str) -> Draft<Undecided> {
        Draft::new(Some(Method::GET), path, name)
    }

    pub fn post(path: &'static str, name: &'static str) -> Draft<Undecided> {
        Draft::new(Some(Method::POST), path, name)
    }

    pub fn put(path: &'static str, name: &'static str) -> Draft<Undecided> {
        Draft::new(Some(Method::PUT), path, name)
    }

    pub fn patch(path: &'static str, name: &'static str) -> Draft<Undecided> {
        Draft::new(Some(Method::PATCH), path, name)
    }

    pub fn delete(path: &'static str, name: &'static str) -> Draft<Undecided> {
        Draft::new(Some(Method::DELETE), path, name)
    }

    /// The route that takes whatever no other does.
    pub fn fallback(name: &'static str) -> Draft<Undecided> {
        Draft::new(None, DEFAULT_ROUTE, name)
    }

    /// Marks it as part of the reference APIs, which a deployment can leave out.
    pub fn reference(self) -> Self {
        Self { is_reference: true, ..self }
    }

    pub fn is_reference(&self) -> bool {
        self.is_reference
    }

    /// Names its function in the template and its operation in OpenAPI.
    pub fn name(&self) -> &'static str {
        self.spec.name
    }

    /// `None` for the fallback.
    pub fn method(&self) -> Option<Method> {
        self.spec.method.clone()
    }

    /// Its own method, and `HEAD` if it answers that too. None for the fallback.
    pub fn methods(&self) -> impl Iterator<Item = Method> + use<> {
        self.method().into_iter().chain(self.spec.answers_head.then_some(Method::HEAD))
    }

    pub fn path(&self) -> &'static str {
        self.spec.path
    }

    /// As API Gateway names the route.
    pub fn route_key(&self) -> String {
        self.method()
            .map_or_else(|| DEFAULT_ROUTE.to_owned(), |method| format!("{method} {}", self.path()))
    }

    /// Each name by which API Gateway sends it requests.
    pub fn route_keys(&self) -> Vec<String> {
        let head = self.spec.answers_head.then(|| format!("HEAD {}", self.path()));
        [self.route_key()].into_iter().chain(head).collect()
    }

    pub fn summary(&self) -> &'static str {
        self.spec.summary
    }

    pub fn access(&self) -> &Access {
        &self.spec.access
    }

    /// The admin keys that may call it. A route for customers' keys lets every role read, unless it is billed.
    pub fn admins(&self) -> Admins {
        let usual =
            if self.only_reads() && !self.is_billed() { Admins::All } else { Admins::Owner };
        self.spec.admins.unwrap_or(usual)
    }

    /// The roles that let a caller in, beside or in place of scopes.
    pub fn roles(&self) -> &'static [Role] {
        if let Access::Roles(roles) = self.spec.access { roles } else { self.spec.or_roles }
    }

    /// Whether the operator's API calls it for each of its own requests. See [`Draft::hot`].
    pub fn is_hot(&self) -> bool {
        self.spec.is_hot
    }

    pub fn reads_signatures(&self) -> bool {
        self.spec.read_signed.is_some()
    }

    /// All that it may do in the store, the gate's part included.
    pub fn permissions(&self) -> Vec<Permission> {
        self.permissions.to_vec()
    }

    pub fn reads_secrets(&self) -> bool {
        self.spec.reads_secrets || self.spec.access != Access::Open
    }

    pub fn idempotency(&self) -> Idempotency {
        self.spec.idempotency
    }

    pub fn timeout_seconds(&self) -> u32 {
        self.spec.timeout_seconds
    }

    /// Whether it spends a tenant's shared limits. Keyward's own routes do not.
    pub(crate) fn is_billed(&self) -> bool {
        self.is_reference || self.spec.access == Access::Forwarded
    }

    fn only_reads(&self) -> bool {
        self.method().is_some_and(|method| method.is_safe())
    }

    /// `None` also where the request may yet be refused for its input, which must cost its clients nothing.
    pub(crate) fn clients_in(
        &self,
        request: &Request,
        origin: &Origin,
    ) -> Option<Vec<Result<(Attempt, Demand)>>> {
        let is_plain = request.query.is_empty() && request.body.len() <= MAX_BODY_BYTES;
        self.spec.clients_in.filter(|_| is_plain)?(&request.body, origin).ok()
    }

    /// `None` if the gate does not run.
    pub(crate) fn demand(&self, request: &Request) -> Result<Option<Demand>> {
        if let Some(read) = self.spec.read_client
            && read(request)?.is_none()
        {
            return Ok(None);
        }
        let demand = self
            .spec
            .feature
            .map_or_else(Demand::default, |feature| Demand::default().feature(feature));
        let mut demand = (self.spec.metering)(demand.served_by_keyward())
            .or_roles(self.spec.or_roles)
            .for_admins(self.admins());
        if !self.is_billed() {
            demand = demand.unbilled();
        }
        if self.only_reads() {
            demand = demand.only_reading();
        }
        if self.spec.is_for_staff {
            demand = demand.also_for_staff();
        }
        if self.spec.is_about_own_session {
            demand = demand.about_own_session();
        }
        Ok(match self.spec.access {
            Access::Open => None,
            Access::Provider => Some(demand),
            Access::Roles(roles) => Some(demand.only_roles(roles)),
            Access::Admin => Some(demand.admin()),
            Access::TokenMaker => Some(demand.making_a_token()),
            Access::Key { scopes, public: false } => Some(demand.scopes(scopes)),
            Access::Key { scopes, public: true } => Some(demand.scopes(scopes).public()),
            Access::Forwarded => Some(
                self.spec.demand_of.map_or(Ok(demand.admin()), |demand_of| demand_of(request))?,
            ),
        })
    }
}
