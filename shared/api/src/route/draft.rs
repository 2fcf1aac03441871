//! The builder that declares a route.

use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::Method;
use keyward_auth::{Admins, Caller, Demand, Gate};
use keyward_core::credentials::kind::Role;
use keyward_core::error::{Code, Error, Result};
use keyward_manage::{Actor, Work};
use keyward_store::credentials::keys::RESEAL;
use keyward_store::{Action, Permission, Table};

use super::{Access, ClientsIn, Idempotency, ReadClient, ReadSigned, Route, Spec};
use crate::call::{Anyone, Call, Party, Provider};
use crate::gateway::Request;
use crate::input::{Input, MAX_BODY_BYTES, Source, unread};
use crate::operation::Operation;
use crate::output::{Output, WebPage};

/// A route without its handler. `C` is the type that the handler takes its caller as; it starts as
/// [`Undecided`], so a route that says nothing about access does not compile.
pub struct Draft<C> {
    spec: Spec,
    party: PhantomData<C>,
}

pub struct Undecided;

/// An `async fn(&mut Call<C>, I) -> Result<O>`.
pub trait Handler<'a, C: 'a, I, O>: Fn(&'a mut Call<C>, I) -> Self::Future {
    type Future: Future<Output = Result<O>> + Send + 'a;
}

impl<'a, C: 'a, I, O, F, Fut> Handler<'a, C, I, O> for F
where
    F: Fn(&'a mut Call<C>, I) -> Fut,
    Fut: Future<Output = Result<O>> + Send + 'a,
{
    type Future = Fut;
}

impl Draft<Undecided> {
    /// No gate: anyone can call it.
    pub fn open(self) -> Draft<Anyone> {
        self.access(Access::Open)
    }

    /// Only for admin keys, and only for those with these roles.
    pub fn admin(self, admins: Admins) -> Draft<Caller> {
        self.access(Access::Admin).for_admins(admins)
    }

    /// Signed by the provider that the path parameter `{provider}` names.
    pub fn provider(self) -> Draft<Provider> {
        self.access(Access::Provider)
    }

    pub fn roles(self, roles: &'static [Role]) -> Draft<Caller> {
        self.access(Access::Roles(roles))
    }

    /// Forward auth: only a proxy may call it, and the gate judges that proxy's client by `demand_of`.
    pub fn forwarded(mut self, demand_of: fn(&Request) -> Result<Demand>) -> Draft<Option<Caller>> {
        self.spec.demand_of = Some(demand_of);
        self.access(Access::Forwarded)
    }

    /// Only for the keys that may make a token.
    pub fn token_maker(self) -> Draft<Caller> {
        self.access(Access::TokenMaker)
    }

    /// The same, for a caller that sends its key as an OAuth client does, or has another kind of grant.
    pub fn oauth_client(mut self, read: ReadClient) -> Draft<Option<Caller>> {
        self.spec.read_client = Some(read);
        self.access(Access::TokenMaker)
    }

    pub fn any_key(self) -> Draft<Caller> {
        self.scopes(&[])
    }

    pub fn scopes(self, scopes: &'static [&'static str]) -> Draft<Caller> {
        self.access(Access::Key { scopes, public: false })
    }

    /// As `scopes`, and also open to the public tier.
    pub fn public(self, scopes: &'static [&'static str]) -> Draft<Option<Caller>> {
        self.access(Access::Key { scopes, public: true })
    }

    pub(super) fn new(method: Option<Method>, path: &'static str, name: &'static str) -> Self {
        let spec = Spec {
            name,
            method,
            answers_head: false,
            path,
            summary: "",
            access: Access::Admin,
            admins: None,
            feature: None,
            status: 200,
            errors: &[],
            uses: Vec::new(),
            reads_secrets: false,
            timeout_seconds: 10,
            idempotency: Idempotency::Ignored,
            secrets: &[],
            personal: false,
            lacks: &[],
            signed_body: false,
            is_hot: false,
            is_about_own_session: false,
            is_for_staff: false,
            is_throttled: false,
            metering: std::convert::identity,
            demand_of: None,
            clients_in: None,
            or_roles: &[],
            read_signed: None,
            read_client: None,
            error_page: None,
            max_body_bytes: MAX_BODY_BYTES,
        };
        Self { spec, party: PhantomData }
    }

    fn access<C>(self, access: Access) -> Draft<C> {
        let honoured =
            !matches!(
                access,
                Access::Open | Access::Provider | Access::Roles(_) | Access::TokenMaker
            ) && matches!(self.spec.method, Some(Method::POST | Method::PUT | Method::PATCH));
        let idempotency = if honoured { Idempotency::Honoured } else { Idempotency::Ignored };
        Draft { spec: Spec { access, idempotency, ..self.spec }, party: PhantomData }
    }
}

impl<C> Draft<C> {
    pub fn summary(mut self, summary: &'static str) -> Self {
        self.spec.summary = summary;
        self
    }

    /// The caller's tier must have this feature.
    pub fn feature(mut self, feature: &'static str) -> Self {
        self.spec.feature = Some(feature);
        self
    }

    /// A caller may sign the body with its webhook secret. If it does, the signature must verify.
    pub fn signed_body(mut self) -> Self {
        self.spec.signed_body = true;
        self
    }

    /// Also lets in a credential with one of these roles, whatever its scopes.
    pub fn or_roles(mut self, roles: &'static [Role]) -> Self {
        self.spec.or_roles = roles;
        self
    }

    /// The admin keys that may call a route which is also for customers' keys. See [`Route::admins`].
    pub fn for_admins(mut self, admins: Admins) -> Self {
        self.spec.admins = Some(admins);
        self
    }

    /// Lets a staff session call a route for verifiers, if its role is among the route's admins.
    pub fn also_for_staff(mut self) -> Self {
        self.spec.is_for_staff = true;
        self
    }

    /// Needed where a role signs its requests: give it `keyward_signed::read`.
    pub fn signed(mut self, read: ReadSigned) -> Self {
        self.spec.read_signed = Some(read);
        self.uses(&[keyward_store::credentials::request_ids::SPEND])
    }

    /// The route is for a person's browser: `render` shows its errors, and other sites' pages may not read it.
    pub fn web_page(mut self, render: fn(&Error) -> WebPage) -> Self {
        self.spec.error_page = Some(render);
        self
    }

    /// A lower limit than the usual one.
    pub fn max_body_bytes(mut self, most: usize) -> Self {
        self.spec.max_body_bytes = most;
        self
    }

    /// The calling key spends nothing.
    pub fn unmetered(mut self) -> Self {
        self.spec.metering = Demand::unmetered;
        self
    }

    /// The calling key spends nothing, and asks about clients' keys. The gate judges them together: see [`Call::take_clients`].
    pub fn about_clients(mut self, clients_in: ClientsIn) -> Self {
        self.spec.clients_in = Some(clients_in);
        self.unmetered()
    }

    /// No rate limit or lack of credits refuses it, and it spends neither.
    pub fn ends_a_credential(mut self) -> Self {
        self.spec.metering = Demand::unlimited;
        self
    }

    /// It only starts or ends its caller's own session, so a read-only portal may call it.
    pub fn about_own_session(mut self) -> Self {
        self.spec.is_about_own_session = true;
        self
    }

    /// Its handler calls [`Call::throttle`].
    pub fn throttled(mut self) -> Self {
        self.spec.is_throttled = true;
        self.uses(&[Permission::new(Table::Counters, Action::Update)])
    }

    /// The status of success, where it is not 200.
    pub fn status(mut self, status: u16) -> Self {
        self.spec.status = status;
        self
    }

    /// The errors that the handler itself gives, for OpenAPI.
    pub fn errors(mut self, errors: &'static [Code]) -> Self {
        self.spec.errors = errors;
        self
    }

    /// What the handler does in the store. Anything else is refused, locally as by IAM.
    pub fn uses(mut self, permissions: &[Permission]) -> Self {
        self.spec.uses.extend(permissions);
        self
    }

    /// For an open route; a guarded one always does.
    pub fn reads_secrets(mut self) -> Self {
        self.spec.reads_secrets = true;
        self
    }

    /// Every `POST`, `PUT` and `PATCH` that takes an API key honours the header unless it says otherwise here.
    pub fn idempotency(mut self, idempotency: Idempotency) -> Self {
        self.spec.idempotency = idempotency;
        self
    }

    /// Where the response holds secrets, as JSON pointers from `data`; `*` is every element of a list.
    /// They are stored, and replayed, as `null`.
    pub fn secrets(mut self, pointers: &'static [&'static str]) -> Self {
        self.spec.secrets = pointers;
        self
    }

    /// A response is replayed only to the key that asked for it, not to the rest of its tenant.
    pub fn personal(mut self) -> Self {
        self.spec.personal = true;
        self
    }

    /// Also answers `HEAD`, as uptime monitors send.
    pub fn answers_head(mut self) -> Self {
        self.spec.answers_head = true;
        self
    }

    /// Parameters that it does not have and must not ignore, since its answer would pass for what was asked.
    pub fn lacks(mut self, names: &'static [&'static str]) -> Self {
        self.spec.lacks = names;
        self
    }

    /// The operator's API calls it for each of its own requests, so `VerifyThrottleRate` and `DirectInvoke` apply to it.
    pub fn hot(mut self) -> Self {
        self.spec.is_hot = true;
        self
    }

    /// Gives the handler nearly all of the 30 seconds that API Gateway waits.
    pub fn slow(mut self) -> Self {
        self.spec.timeout_seconds = 29;
        self
    }
}

impl<C: Party> Draft<C> {
    pub fn handler<I: Input, O: Output>(
        self,
        handler: impl for<'a> Handler<'a, C, I, O> + Copy + Send + Sync + 'static,
    ) -> Route {
        let Spec { status, lacks, .. } = self.spec;
        // The fallback has a better thing to say, and forward auth's body is its client's.
        let has_input = self.spec.method.is_some() && self.spec.access != Access::Forwarded;
        let run = move |work: Work,
                        request: Arc<Request>,
                        gate: Gate,
                        clients|
              -> BoxFuture<'static, _> {
            Box::pin(async move {
                let caller = match &work.actor {
                    Actor::Caller(caller) => Some(caller.clone()),
                    _ => None,
                };
                let tenant = caller.as_ref().map_or("", |caller| caller.tenant_id().as_str());
                if has_input {
                    unread::check::<I>(&request, lacks)?;
                }
                let input = I::parse(&Source {
                    request: &request,
                    tenant,
                    keyring: work.keyring_at_hand(),
                })?;
                let caller = C::of(caller, &request).ok_or_else(|| {
                    Error::internal("a guarded handler was reached with no caller")
                })?;
                let mut call = Call { caller, work, request, gate, clients };
                let output = handler(&mut call, input).await?;
                Ok((output.into_response(status)?, call.work))
            })
        };
        let describe = |operation: &mut Operation| {
            I::describe(operation);
            O::describe(operation);
        };
        Route {
            permissions: self.spec.permissions().into(),
            spec: Arc::new(self.spec),
            run: Arc::new(run),
            describe,
            is_reference: false,
        }
    }
}

impl Spec {
    fn permissions(&self) -> Vec<Permission> {
        let mut gate = keyward_auth::PERMISSIONS.to_vec();
        match self.access {
            Access::Open => gate.clear(),
            Access::Provider => gate.retain(|permission| permission.table != Table::Keys),
            // A public key has no pepper to move away from.
            Access::Roles(roles) if roles.iter().all(|role| role.signs()) => {
                gate.retain(|permission| *permission != RESEAL)
            }
            _ => {}
        }
        let records = if self.idempotency == Idempotency::Ignored {
            &[]
        } else {
            keyward_store::idempotency::PERMISSIONS
        };
        Permission::widest(&[&gate, records, &self.uses].concat())
    }
}
