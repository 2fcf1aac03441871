//! A debit with all that has happened to it since, and the record that users see of it.

use serde::Serialize;
use utoipa::ToSchema;

use super::Figures;
use super::day::Day;
use super::label::ChargeId;
use crate::id::KeyId;
use crate::metering::note::{DebitId, Details, Event, Refundable, Taken};
use crate::time::Timestamp;

/// The notes about one debit. They may come in any order, and more than once.
#[derive(Debug, Default)]
pub struct Notes {
    debited: Option<(Box<Taken>, Box<Details>)>,
    is_void: bool,
    settled: Option<u32>,
    refunded: Option<Option<u16>>,
}

/// A debit that landed, and was not given back.
#[derive(Clone, Debug)]
pub struct Standing {
    pub debit: Refundable,
    pub details: Details,
    settled: Option<u32>,
    refunded: Option<Option<u16>>,
}

/// One request that the usage history counts, or counted until it was refunded.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChargeRecord {
    pub charge_id: ChargeId,
    pub at: Timestamp,
    /// The day on which it was booked.
    pub day: Day,
    pub key_id: KeyId,
    #[schema(required)]
    pub route: Option<String>,
    #[schema(required)]
    pub feature: Option<String>,
    #[schema(required)]
    pub tag: Option<String>,
    #[schema(required)]
    pub ip: Option<String>,
    /// What it costs now: the true cost once it is settled, and 0 once it is refunded.
    pub credits: u32,
    /// The credits that were charged at first, if they were an estimate.
    #[schema(required)]
    pub estimate: Option<u32>,
    pub refunded: bool,
    /// The HTTP status that its refund reported.
    #[schema(required)]
    pub status: Option<u16>,
}

impl Notes {
    pub fn add(&mut self, event: Event) {
        match event {
            Event::Debited(taken, details) => self.debited = Some((taken, details)),
            Event::Voided => self.is_void = true,
            Event::Settled(cost) => self.settled = Some(cost),
            Event::Refunded(status) => self.refunded = Some(status),
            Event::Sealed => {}
        }
    }

    pub fn standing(self, id: DebitId) -> Option<Standing> {
        let (taken, details) = self.debited.filter(|_| !self.is_void)?;
        let Self { settled, refunded, .. } = self;
        Some(Standing { debit: Refundable(id, *taken), details: *details, settled, refunded })
    }
}

impl Standing {
    pub fn id(&self) -> &DebitId {
        &self.debit.0
    }

    pub fn charge_id(&self) -> &ChargeId {
        self.details.given_id.as_ref().unwrap_or(&self.id().request)
    }

    pub fn is_refunded(&self) -> bool {
        self.refunded.is_some()
    }

    /// `None` unless this is the debit that went into the history.
    pub fn record(self) -> Option<ChargeRecord> {
        let Self { debit: Refundable(id, taken), details, settled, refunded } = self;
        taken.history?;
        Some(ChargeRecord {
            charge_id: details.given_id.unwrap_or(id.request),
            at: id.at,
            day: Day::of(id.at),
            key_id: id.key,
            route: details.route,
            feature: details.feature,
            tag: details.tag,
            ip: details.ip,
            credits: if refunded.is_some() { 0 } else { settled.unwrap_or(taken.credits) },
            estimate: details.is_estimate.then_some(taken.credits),
            refunded: refunded.is_some(),
            status: refunded.flatten(),
        })
    }
}

impl ChargeRecord {
    /// What it adds to the history.
    pub fn figures(&self) -> Figures {
        Figures { requests: (!self.refunded).into(), credits: self.credits.into() }
    }
}
