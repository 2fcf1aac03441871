//! DynamoDB and Secrets Manager: how items are laid out, and the conditional writes that keep them right.
//!
//! The module `db` calls DynamoDB, and `metering` counts exactly on top of them.
//! `kinds` lists the kinds of item, and the others each describe some of them.

pub mod audit;
pub mod aws;
pub mod credentials;
pub mod db;
pub mod erasure;
pub mod idempotency;
pub mod kinds;
pub mod metering;
pub mod migration;
pub mod search;
pub mod secrets;
pub mod tenants;
pub mod usage;
pub mod webhooks;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use keyward_core::cache::Hints;
use keyward_core::error::{Error, Result};
use keyward_core::random::Random;
use keyward_core::tenants::brand::BillingUrl;
use keyward_core::time::Timestamp;
use tokio::sync::Semaphore;

pub use crate::db::index::Index;
pub use crate::db::permission::{Action, Permission};
pub use crate::db::read::Items;
pub use crate::db::table::{Table, TableNames};
pub use crate::db::write::Transaction;
use crate::db::{Backend, Dynamo, Patience, RetryBudget};
pub use crate::kinds::ItemKind;

/// A handle on the tables. Clones share connections.
#[derive(Clone)]
pub struct Store {
    shared: Arc<Shared>,
    /// What this handle may do; `None` is everything.
    permissions: Option<Arc<[Permission]>>,
}

/// All that a store takes from outside. The simulator gives its own, so that a run can be repeated.
pub struct Host {
    pub backend: Box<dyn Backend>,
    pub patience: Patience,
    /// For footprints, request tokens and jitter. Two stores must never draw the same values.
    pub random: Random,
    /// Runs work that outlives its request.
    pub spawn: Box<dyn Fn(BoxFuture<'static, ()>) + Send + Sync>,
}

struct Shared {
    host: Host,
    names: TableNames,
    retries: RetryBudget,
    /// Turns at paying a debt in the background.
    payers: Semaphore,
    /// For each counter item, the attributes that this process's next write to it should remove.
    garbage: Hints<db::item::ItemKey, Vec<String>>,
    /// The footprints of tentative debits that this process knows, or assumes, are decided, each with how many of
    /// its shares were given back.
    decided: Hints<String, usize>,
    /// The setting, with the time at which it was read.
    billing_url: Hints<(), (Option<BillingUrl>, Timestamp)>,
    floods: metering::refusals::Floods,
    backlog: metering::backlog::Backlog,
}

impl Store {
    pub fn new(aws: &aws::Aws, names: TableNames) -> Self {
        let host = Host {
            backend: Box::new(Dynamo::new(aws, names.clone())),
            patience: aws.patience(),
            random: Random::system(),
            // There is no runtime while the process is ending.
            spawn: Box::new(|work| {
                _ = tokio::runtime::Handle::try_current().map(|it| it.spawn(work))
            }),
        };
        Self::on(host, names)
    }

    pub fn on(host: Host, names: TableNames) -> Self {
        let (garbage, decided) = (Hints::new(1_200), Hints::new(1_000));
        let (retries, floods, backlog) = Default::default();
        let shared = Shared {
            host,
            names,
            retries,
            payers: Semaphore::new(metering::PAYERS),
            garbage,
            decided,
            billing_url: Hints::new(1),
            floods,
            backlog,
        };
        Self { shared: Arc::new(shared), permissions: None }
    }

    /// A handle that refuses what `permissions` do not allow, as IAM would. No emulator enforces IAM, so
    /// this is what makes a missing permission fail in a test rather than after a deploy.
    pub fn limited_to(&self, permissions: Arc<[Permission]>) -> Self {
        Self { shared: self.shared.clone(), permissions: Some(permissions) }
    }

    pub fn table_name(&self, table: Table) -> &str {
        self.shared.names.of(table)
    }

    /// A stack without the reference APIs lacks their table.
    pub fn has_table(&self, table: Table) -> bool {
        !self.table_name(table).is_empty()
    }

    /// Text that no other write will draw.
    pub fn stamp(&self) -> String {
        self.random().base62(12)
    }

    /// Runs work that outlives its request.
    pub fn spawn(&self, work: BoxFuture<'static, ()>) {
        (self.shared.host.spawn)(work);
    }

    /// Fails unless this handle may make a call that needs `wanted`.
    fn permit(&self, wanted: Permission) -> Result<()> {
        match &self.permissions {
            Some(permissions)
                if !permissions.iter().any(|permission| permission.allows(&wanted)) =>
            {
                Err(Error::internal(format!("this function does not declare {wanted:?}")))
            }
            _ => Ok(()),
        }
    }

    fn backend(&self) -> &dyn Backend {
        &*self.shared.host.backend
    }

    fn patience(&self) -> Patience {
        self.shared.host.patience
    }

    fn random(&self) -> &Random {
        &self.shared.host.random
    }
}

/// The earlier name of [`Permission`].
#[doc(hidden)]
pub type Grant = Permission;
