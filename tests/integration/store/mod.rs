//! What requests ask of the store, what they leave in it, and what they do when it misbehaves.

mod at_rest;
mod faults;
mod model;
mod outage;
mod round_trips;
