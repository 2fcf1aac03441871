//! The worker. Each of its tasks is safe to repeat, and stays listed in the table until it is done,
//! so a message that is lost or doubled, or a worker that dies, loses nothing.
//!
//! [`Cloud`] drives it from the stream, the queues and the schedule; [`Local`] from a timer.

mod cloud;
mod deliver;
mod erase;
mod fan_out;
mod health;
mod local;
mod push;
mod queues;
mod remind;
mod replay;
mod sender;
mod target;

use std::sync::Arc;

use keyward_auth::Services;
use keyward_core::error::{Error, Result};
use keyward_core::time::HOUR;
use keyward_core::webhooks::Outcome;
use keyward_manage::{Actor, Work};
use keyward_store::credentials::keys;
use keyward_store::db::index::BY_DUE;
use keyward_store::secrets::ring_mark;
use keyward_store::webhooks::Task;
use keyward_store::{Action, Permission, Table};

pub use self::cloud::Cloud;
pub use self::deliver::Next;
pub use self::local::Local;
pub use self::push::{Post, through_api_gateway};
pub use self::queues::Queues;
use self::sender::Sender;
pub use self::sender::TIMEOUT;

/// All that the worker does in the store.
pub const PERMISSIONS: &[Permission] = &[
    Permission::new(Table::Keys, Action::Get),
    keys::RESEAL,
    ring_mark::WRITE,
    keyward_store::audit::RECORD_CHANGE,
    keyward_manage::secrets::pepper::FIND_WITNESSES,
    Permission::new(Table::Counters, Action::Get),
    Permission::new(Table::Webhooks, Action::Get),
    Permission::new(Table::Webhooks, Action::Query),
    Permission::query_index(Table::Webhooks, &BY_DUE),
    Permission::new(Table::Webhooks, Action::Put),
    Permission::new(Table::Webhooks, Action::Update),
    Permission::new(Table::Webhooks, Action::Delete),
];

/// How many tasks or store calls one step runs side by side.
const AT_ONCE: usize = 16;

#[derive(Clone)]
pub struct Worker {
    services: Services,
    sender: Arc<Sender>,
    post: Option<Post>,
}

impl Worker {
    pub fn new(services: Services) -> Self {
        let sender = Arc::new(Sender::new(&services, None));
        Self {
            services: Services { store: services.store.limited_to(PERMISSIONS.into()), ..services },
            sender,
            post: None,
        }
    }

    /// Also pushes events to WebSockets.
    pub fn with_sockets(self, post: Post) -> Self {
        Self { post: Some(post), ..self }
    }

    /// Hands each delivery's body to `receiver`, and dials nobody. The simulator has no network.
    pub fn delivering_to(self, receiver: impl Fn(&str) -> Outcome + Send + Sync + 'static) -> Self {
        Self { sender: Arc::new(Sender::new(&self.services, Some(Box::new(receiver)))), ..self }
    }

    /// Does a task that needs no queue. A delivery is left for the caller.
    async fn do_at_once(&self, task: &Task) -> Result<()> {
        let outcome = match task {
            Task::FanOut { tenant, event } => self.fan_out(tenant, event).await,
            Task::Erase { recipient, at } => self.erase(recipient, *at).await,
            Task::Replay { endpoint } => self.replay(endpoint).await,
            Task::Remind(reminder) => self.remind(reminder).await,
            Task::Deliver(_) => Ok(()),
        };
        self.or_set_aside(task, outcome, ()).await
    }

    /// Puts a task off for an hour if it met a damaged item or a defect, which would fail it in every round.
    async fn or_set_aside<T>(&self, task: &Task, outcome: Result<T>, instead: T) -> Result<T> {
        match outcome {
            Err(error) if error.fault().is_some() => {
                report(&error);
                let until = self.services.clock.now() + HOUR;
                self.services.store.set_aside(task, until).await.map(|()| instead)
            }
            outcome => outcome,
        }
    }

    fn work(&self) -> Work {
        Work::new(self.services.clone(), Actor::Nobody)
    }
}

fn report(error: &Error) {
    tracing::error!(
        cause = error.cause.as_deref().unwrap_or(&error.message),
        fault = error.fault().map(tracing::field::debug),
        "a webhook task will be tried again"
    );
}
