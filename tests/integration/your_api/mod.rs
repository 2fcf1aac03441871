//! The four ways to put the gate in front of somebody else's API, and the OpenAPI document.

mod batches;
mod layer;
mod openapi;
mod pinned_and_repeated;
mod same_verdict;
mod verify_and_check;

/// Where the operator's own backend or proxy calls from.
const BACKEND: &str = "192.0.2.10";
