//! The gate and idempotency as tower layers, for your own Lambda functions and axum routers.

mod charging;
mod gated;
mod gatherer;
mod idempotent;
mod passed;
mod peer;

use std::sync::Arc;
use std::time::Duration;

use keyward_core::settings::SettingError;
use keyward_store::Permission;
use keyward_store::aws::{Aws, variable};

pub use self::charging::{Charging, ChargingLayer, Refunding};
pub use self::gated::{GateLayer, Gated};
use self::gatherer::Gatherer;
pub use self::idempotent::{IdempotencyLayer, Idempotent, Unstored};
pub use self::peer::Peer;
use crate::{Demand, Gate, Services};

/// Holds the settings of the stack to use, as `NAME=value` pairs separated by semicolons. The stack publishes it.
pub const STACK_VARIABLE: &str = "KEYWARD_STACK";

/// A Keyward stack, as your own code sees it. Clones share connections and caches.
#[derive(Clone)]
pub struct Keyward {
    gate: Gate,
    /// `None` where each check goes out by itself.
    gatherer: Option<Arc<Gatherer>>,
}

impl Keyward {
    /// On Lambda: the function's own role, and the stack in `KEYWARD_STACK`.
    pub fn from_env() -> Result<Self, SettingError> {
        Self::with_aws(&Aws::of_lambda()?)
    }

    /// Anywhere else: give it `Aws::from_config(…)`. A setting's own variable overrides `KEYWARD_STACK`.
    pub fn with_aws(aws: &Aws) -> Result<Self, SettingError> {
        let unset = SettingError { setting: STACK_VARIABLE, problem: "is not set".to_owned() };
        let stack = variable(STACK_VARIABLE).ok_or(unset)?;
        let published = |name: &str| {
            stack
                .split(';')
                .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
                .map(str::to_owned)
        };
        let services = Services::deployed(
            aws,
            |name| variable(name).or_else(|| published(name)),
            &Self::permissions(),
            true,
        )?;
        Ok(Self::from(Gate::new(services)))
    }

    /// Whether checks that wait at the same time share their reads and writes, which they do by default. A check that is not
    /// alone then waits up to 20 ms for its batch. Call this before you make the layers.
    pub fn gather(self, gathers: bool) -> Self {
        let gatherer =
            gathers.then(|| self.gatherer.unwrap_or_else(|| Gatherer::new(self.gate.clone())));
        Self { gate: self.gate, gatherer }
    }

    /// What the layers do in the store. The stack's managed policy allows exactly this.
    pub fn permissions() -> Vec<Permission> {
        Permission::widest(&[crate::PERMISSIONS, keyward_store::idempotency::PERMISSIONS].concat())
    }

    /// The earlier name of [`Keyward::permissions`].
    #[doc(hidden)]
    pub fn grants() -> Vec<Permission> {
        Self::permissions()
    }

    /// Lets in keys that have all of `scopes`. The request then has a [`Caller`](crate::Caller) among its extensions.
    pub fn require<S: AsRef<str>>(&self, scopes: impl IntoIterator<Item = S>) -> GateLayer {
        self.gate(Demand::default().scopes(scopes))
    }

    /// The same, for a route that also has a feature or a cost, or is public.
    pub fn gate(&self, demand: Demand) -> GateLayer {
        GateLayer::new(self.clone(), demand)
    }

    /// Honours `Idempotency-Key`. Give it to [`GateLayer::with_idempotency`], or put it inside the gate's layer.
    pub fn idempotency(&self) -> IdempotencyLayer {
        IdempotencyLayer::new(self.gate.clone())
    }

    /// Call this before a clean exit. For up to `patience`, it tries the settlements and refunds that are waiting for
    /// DynamoDB. It gives how many are left, each of which is logged with its receipt when the runtime ends.
    pub async fn flush(&self, patience: Duration) -> usize {
        self.gate.services().store.flush_backlog(patience).await
    }
}

impl From<Gate> for Keyward {
    fn from(gate: Gate) -> Self {
        Self { gate, gatherer: None }.gather(true)
    }
}
