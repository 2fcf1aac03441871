//! The worker. Each of its tasks is safe to repeat, and stays listed in the table until it is done,
//! so a message that is lost or doubled, or a worker that dies, loses nothing.
//!
//! [`Cloud`] drives it from the stream, the queues and the schedule; [`Local`] from a timer.

mod cloud;
mod deliver;
mod erase;
mod fan_out;
mod local;
mod push;
mod queues;
mod sender;

use std::sync::Arc;

use keyward_auth::Services;
use keyward_core::error::Error;
use keyward_manage::{Actor, Work};
use keyward_store::index::BY_DUE;
use keyward_store::{Action, Grant, Table, keys};

pub use self::cloud::Cloud;
pub use self::deliver::Next;
pub use self::local::Local;
pub use self::push::{Post, through_api_gateway};
pub use self::queues::Queues;
use self::sender::Sender;
pub use self::sender::TIMEOUT;

/// All that the worker does in the store.
pub const GRANTS: &[Grant] = &[
    Grant::new(Table::Keys, Action::Get),
    keys::RESEAL,
    Grant::new(Table::Counters, Action::Get),
    Grant::new(Table::Webhooks, Action::Get),
    Grant::new(Table::Webhooks, Action::Query),
    Grant::query_index(Table::Webhooks, &BY_DUE),
    Grant::new(Table::Webhooks, Action::Put),
    Grant::new(Table::Webhooks, Action::Update),
    Grant::new(Table::Webhooks, Action::Delete),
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
        let sender = Arc::new(Sender::new(&services));
        Self {
            services: Services { store: services.store.limited_to(GRANTS.into()), ..services },
            sender,
            post: None,
        }
    }

    /// Also pushes events to WebSockets.
    pub fn with_sockets(self, post: Post) -> Self {
        Self { post: Some(post), ..self }
    }

    fn work(&self) -> Work {
        Work::new(self.services.clone(), Actor::Nobody)
    }
}

fn report(error: &Error) {
    tracing::error!(
        cause = error.cause.as_deref().unwrap_or(&error.message),
        "a webhook task will be tried again"
    );
}
