//! The debts in the log, read as an operator would. Each run has a thread of its own.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt::Debug;

use tracing::field::Field;
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

thread_local! {
    /// By id. A paid one is `None`.
    static DEBTS: RefCell<BTreeMap<String, Option<Debt>>> = RefCell::default();
    static IS_UNHEARD: Cell<bool> = const { Cell::new(false) };
}

#[derive(Clone, Debug)]
pub struct Debt {
    /// The id of a key or a tenant.
    pub meter: String,
    pub cost: u64,
}

struct Listener;

pub fn listen() {
    let heard = Targets::new().with_target("keyward_store", LevelFilter::INFO);
    // Only the first call in the process takes effect.
    _ = tracing_subscriber::registry().with(Listener).with(heard).try_init();
}

pub fn unpaid() -> Vec<Debt> {
    DEBTS.with_borrow(|debts| debts.values().flatten().cloned().collect())
}

pub fn count() -> usize {
    DEBTS.with_borrow(BTreeMap::len)
}

pub fn unheard(work: impl FnOnce()) {
    IS_UNHEARD.set(true);
    work();
    IS_UNHEARD.set(false);
}

impl<S: Subscriber> Layer<S> for Listener {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = BTreeMap::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            fields.insert(field.name(), format!("{value:?}").trim_matches('"').to_owned());
        });
        let Some(id) = fields.get("debt").filter(|_| !IS_UNHEARD.get()) else { return };
        let has_payer = fields.contains_key("keyId") && fields.contains_key("tenantId");
        // A visitor's meter only throttles, so nobody pays for it.
        let is_billed = fields["meter"].contains('_') && !fields["meter"].starts_with("visitor/");
        assert!(has_payer || !is_billed, "{fields:?}");
        let debt = Debt { meter: fields["meter"].clone(), cost: fields["cost"].parse().unwrap() };
        let is_paid = fields["message"] == "a debt was paid";
        DEBTS.with_borrow_mut(|debts| debts.insert(id.clone(), (!is_paid).then_some(debt)));
    }
}
