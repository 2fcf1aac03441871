//! What falls due for a tenant as time passes, and in which order. It does no I/O.

use serde::{Deserialize, Serialize};

use super::Tenant;
use crate::id::TenantId;
use crate::metering::period::{Per, Period};
use crate::time::{DAY, Timestamp};
use crate::usage::day::{CLOSED_AFTER, FINAL_AFTER, MOST_DAYS};

/// How far a tenant's steps have been done. It is saved with every change to the tenant, so no change can overtake a step.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Schedule {
    pub tenant_id: TenantId,
    /// Each period that ended by this time has been dealt with.
    since: Timestamp,
    /// When the tenant was last changed.
    changed_at: Timestamp,
    /// Each pack that ended by this time has been dealt with.
    packs_since: Timestamp,
    /// The `expiresAt` for which no `tenant.expired` is owed.
    announced_expiry: Option<Timestamp>,
    /// The ends of the statements that are fixed and not closed, oldest first.
    open: Vec<Timestamp>,
    /// The same for those that are closed, and whose `statement.final` is still to be sent.
    closed: Vec<Timestamp>,
    /// When its next step is due, as of the last save.
    pub due: Option<Timestamp>,
    /// 0 until it is first saved.
    pub revision: u64,
}

/// Steps that are due at the same moment are done in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Fix the statement of this period.
    EndPeriod(Period),
    /// Record the move to `nextTier`.
    Move,
    /// Send `tenant.expired`.
    Expire,
    /// Send `prepaid.low`, if the pack that ended when this fell due calls for it.
    EndPack,
    /// Close the statement that ended at this time.
    Close(Timestamp),
    /// Send `statement.final` for the statement that ended at this time.
    Announce(Timestamp),
}

impl Schedule {
    /// For a tenant that has none. Nothing is owed for the time before `now`.
    pub fn new(tenant: &Tenant, now: Timestamp) -> Self {
        Self {
            tenant_id: tenant.id.clone(),
            since: now,
            changed_at: now,
            packs_since: now,
            announced_expiry: tenant.expires_at.filter(|end| *end <= now),
            open: Vec::new(),
            closed: Vec::new(),
            due: None,
            revision: 0,
        }
    }

    /// The time of a change that is made `now`. A clock that is behind must not put it before an earlier change, or in a
    /// period that has its statement.
    pub fn time_of_change(&self, now: Timestamp) -> Timestamp {
        now.max(self.since).max(self.changed_at)
    }

    /// The next step, and when it is due.
    pub fn next(&self, tenant: &Tenant) -> Option<(Timestamp, Step)> {
        let others = [
            self.open.first().map(|end| (*end + CLOSED_AFTER, Step::Close(*end))),
            self.closed.first().map(|end| (*end + FINAL_AFTER, Step::Announce(*end))),
        ];
        [self.next_before_a_change(tenant)]
            .into_iter()
            .chain(others)
            .flatten()
            .min_by_key(|it| it.0)
    }

    /// The same, among the steps that read the tenant and so must not wait until after a change to it.
    pub fn next_before_a_change(&self, tenant: &Tenant) -> Option<(Timestamp, Step)> {
        // One that has left its custom tier may have been on it when the period ended.
        let month = tenant.keys_follow_tier().then(|| tenant.billing.month(self.since));
        // An erased tenant's last statement is that of the period in which it was erased.
        let month = month.filter(|it| tenant.erasure.is_none_or(|erasure| it.start <= erasure.at));
        let expiry = tenant.expires_at.filter(|_| tenant.expires_at != self.announced_expiry);
        let steps = [
            month.map(|month| (month.end, Step::EndPeriod(month))),
            tenant.next_tier.as_ref().map(|next| (next.at, Step::Move)),
            expiry.map(|end| (end, Step::Expire)),
            tenant.packs.first_end_after(self.packs_since).map(|end| (end, Step::EndPack)),
        ];
        steps.into_iter().flatten().min_by_key(|it| it.0)
    }

    /// What `due` must be when the schedule is saved.
    pub fn next_due(&self, tenant: &Tenant) -> Option<Timestamp> {
        self.next(tenant).map(|(due, _)| due)
    }

    /// Passes over the periods whose statements would have been deleted by `now`.
    pub fn skip_the_forgotten(&mut self, now: Timestamp) {
        self.since = self.since.max(now - DAY * MOST_DAYS);
    }

    /// Notes a change that is made `at` this time, to a tenant that `was` as given.
    pub fn note_change(&mut self, was: &Tenant, changed: &Tenant, at: Timestamp) {
        if !was.keys_follow_tier() {
            self.since = self.since.max(at);
        }
        self.changed_at =
            self.changed_at.max(at).max(Per::Month.period(at, &changed.billing).start);
    }

    pub fn note_pack_ended(&mut self, end: Timestamp) {
        self.packs_since = end;
    }

    pub fn note_expired(&mut self, end: Timestamp) {
        self.announced_expiry = Some(end);
    }

    pub fn note_period_ended(&mut self, end: Timestamp, has_statement: bool) {
        self.since = end;
        self.open.extend(has_statement.then_some(end));
    }

    pub fn note_closed(&mut self, end: Timestamp) {
        self.open.retain(|it| *it != end);
        self.closed.push(end);
    }

    pub fn note_announced(&mut self, end: Timestamp) {
        self.closed.retain(|it| *it != end);
    }
}
