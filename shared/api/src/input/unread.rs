//! Input that a route would otherwise pass over in silence.
//!
//! A route that reads no query ignores a cache-buster, and one that reads no body ignores any. But where a
//! client has asked for something, ignoring that would give it a wrong answer.

use std::collections::BTreeMap;

use keyward_core::error::{Error, Result};
use keyward_core::json::Written;
use keyward_core::text::quoted;

use super::{Input, Place};
use crate::gateway::Request;

/// What a client may expect of any write, and no write may ignore.
const OF_WRITES: &[&str] = &["cascade", "dryRun"];

/// `lacks` is what else a client may well expect of this route.
pub fn check<I: Input>(request: &Request, lacks: &[&str]) -> Result<()> {
    let mut unread: Vec<(Place, String, String)> = Vec::new();
    if I::PLACE != Some(Place::Query) {
        let pairs = form_urlencoded::parse(request.query.as_bytes());
        unread.extend(pairs.map(|(name, value)| (Place::Query, name.into(), value.into())));
    }
    if I::PLACE != Some(Place::Body) {
        let members: BTreeMap<String, Written> =
            serde_json::from_slice(&request.body).unwrap_or_default();
        unread
            .extend(members.into_iter().map(|(name, it)| (Place::Body, name, it.as_str().into())));
    }
    if unread.is_empty() {
        return Ok(());
    }
    let of_writes = if matches!(request.method.as_str(), "GET" | "HEAD") { &[] } else { OF_WRITES };
    let taken = I::names();
    for (place, name, value) in unread {
        let is = |known: &str| plain(known) == plain(&name);
        let asks = value != "null" && !(value == "false" && OF_WRITES.iter().any(|it| is(it)));
        let why = match taken.iter().find(|known| is(known)) {
            _ if !asks => continue,
            // Some clients send their arguments in both places.
            Some(known) if is_given(request, I::PLACE, known) => continue,
            Some(known) if place == Place::Query => format!("goes in the JSON body, as {known}"),
            Some(known) => format!("goes in the query, as ?{known}="),
            None if of_writes.iter().chain(lacks).any(|it| is(it)) => not_taken(&taken),
            None => continue,
        };
        return Err(Error::invalid(&name, why));
    }
    Ok(())
}

/// Fails on the first of `given` that is not `taken`.
pub(super) fn only<'a>(given: impl Iterator<Item = &'a String>, taken: &[String]) -> Result<()> {
    match given.into_iter().find(|name| !taken.contains(name)) {
        Some(name) => Err(Error::invalid(quoted(name).trim_matches('\''), not_taken(taken))),
        None => Ok(()),
    }
}

fn not_taken(taken: &[String]) -> String {
    match taken {
        [] => "is not supported here; this route takes no parameters".to_owned(),
        _ => format!("is not supported here; this route takes {}", taken.join(", ")),
    }
}

fn is_given(request: &Request, place: Option<Place>, name: &str) -> bool {
    match place {
        Some(Place::Query) => {
            form_urlencoded::parse(request.query.as_bytes()).any(|it| it.0 == name)
        }
        _ => serde_json::from_slice::<BTreeMap<String, Written>>(&request.body)
            .is_ok_and(|members| members.contains_key(name)),
    }
}

/// So that `dry_run`, `dry-run` and `dryRun` are one name.
fn plain(name: &str) -> String {
    name.replace(['_', '-'], "").to_ascii_lowercase()
}
