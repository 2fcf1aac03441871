//! A key's life after it is issued.

mod audit;
mod cascade;
mod idempotency;
mod idempotency_crashes;
mod import;
mod no_escalation;
mod rotation;
mod self_service;
mod usage;
