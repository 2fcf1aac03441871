//! The authorizer's map from routes to what they ask, such as `GET /orders orders:read; POST /orders orders:write cost=5`.

use std::collections::HashMap;
use std::str::FromStr;

use keyward_auth::Demand;
use keyward_core::credentials::scope::Scope;
use keyward_core::text::{Invalid, quoted};

pub const ROUTES_SETTING: &str = "KEYWARD_AUTHORIZER_ROUTES";
const METHODS: [&str; 8] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "ANY"];

#[derive(Debug, Default)]
pub struct RouteMap(HashMap<String, Rule>);

#[derive(Debug)]
pub struct Rule {
    pub demand: Demand,
    /// Whether a refused request goes on to the backend, which must then answer with the verdict.
    pub hands_over: bool,
}

impl RouteMap {
    /// A route's own entry, or else its path's entry for `ANY`.
    pub(crate) fn rule(&self, route: &str) -> Option<&Rule> {
        self.0.get(route).or_else(|| self.0.get(&format!("ANY {}", route.split_once(' ')?.1)))
    }
}

impl FromStr for RouteMap {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut map = Self::default();
        for entry in text.split([';', '\n']).map(str::trim).filter(|entry| !entry.is_empty()) {
            let bad = |why: &str| Invalid(format!("in {}: {why}", quoted(entry)));
            let (route, rule) = parse_entry(entry).map_err(|why| bad(&why.0))?;
            if map.0.insert(route, rule).is_some() {
                return Err(bad("this route is listed twice"));
            }
        }
        Ok(map)
    }
}

fn parse_entry(entry: &str) -> Result<(String, Rule), Invalid> {
    let words: Vec<_> = entry.split_whitespace().collect();
    let (route, words) = match &words[..] {
        ["$default", rest @ ..] => ("$default".to_owned(), rest),
        [method, path, rest @ ..] if METHODS.contains(method) && path.starts_with('/') => {
            (format!("{method} {path}"), rest)
        }
        _ => {
            return Err(Invalid(
                "an entry starts with a method in capitals and a path, or with $default".to_owned(),
            ));
        }
    };
    let (mut scopes, mut feature, mut cost, mut public, mut hands_over) =
        (Vec::<Scope>::new(), None, None, false, false);
    let mut resource = None;
    for word in words {
        match word.split_once('=') {
            Some(("feature", name)) if !name.is_empty() => feature = Some(name),
            Some(("cost", number)) => cost = Some(number.parse().unwrap_or(u32::MAX)),
            Some(("resource", url)) => resource = Some(url.parse()?),
            None if *word == "public" => public = true,
            None if *word == "verdict" => hands_over = true,
            _ => scopes.push(word.parse()?),
        }
    }
    let demand = crate::demand(&scopes.try_into()?, feature, cost, public)
        .map_err(|why| Invalid(why.message))?;
    Ok((route, Rule { demand: resource.iter().fold(demand, Demand::resource), hands_over }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_slip_is_an_error_and_never_a_route_that_asks_less() {
        for bad in [
            "get /a a:b",
            "GET a:b",
            "GET /a read",
            "GET /a a:b,c:d",
            "GET /a cost=-1",
            "GET /a feature=",
            "GET /a Public",
            "GET /a; GET /a",
        ] {
            assert!(bad.parse::<RouteMap>().is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn only_what_is_listed_is_mapped(text in "((GET|ANY|x) /[ab]( a:b| public| cost=[0-9]{1,4}| \\PC{0,3}){0,2};){0,3}") {
            if let Ok(map) = text.parse::<RouteMap>() {
                prop_assert_eq!(map.rule("POST /a").is_some(), text.contains("ANY /a"));
            }
        }
    }
}
