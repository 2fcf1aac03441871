//! Matches a path against route templates, as an HTTP API does.

use std::collections::BTreeMap;

use keyward_core::error::{Code, Error};

/// How a template fits a path.
#[derive(Debug)]
pub struct Fit {
    /// Of two fits, the lesser is the more specific.
    pub looseness: Vec<Segment>,
    pub parameters: BTreeMap<String, String>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Segment {
    Literal,
    /// `{name}`
    Parameter,
    /// `{name+}`: the rest of the path.
    Greedy,
}

/// `path` is already decoded. A parameter is never empty, and a trailing slash counts.
pub fn fit(template: &str, path: &str) -> Option<Fit> {
    let mut fit = Fit { looseness: Vec::new(), parameters: BTreeMap::new() };
    let mut segments = path.split('/');
    for expected in template.split('/') {
        let Some(name) = expected.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) else {
            segments.next().filter(|segment| *segment == expected)?;
            fit.looseness.push(Segment::Literal);
            continue;
        };
        let (kind, name, value) = match name.strip_suffix('+') {
            Some(name) => (Segment::Greedy, name, segments.by_ref().collect::<Vec<_>>().join("/")),
            None => (Segment::Parameter, name, segments.next()?.to_owned()),
        };
        if value.is_empty() {
            return None;
        }
        fit.looseness.push(kind);
        fit.parameters.insert(name.to_owned(), value);
    }
    segments.next().is_none().then_some(fit)
}

pub fn without_stray_slashes(path: &str) -> String {
    format!("/{}", path.split('/').filter(|it| !it.is_empty()).collect::<Vec<_>>().join("/"))
}

pub fn stray_slash() -> Error {
    let message = "This path has a trailing or doubled slash. Remove it, and check that your base URL does not end in a slash.";
    Error::new(Code::NotFound, message)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_literal_beats_a_parameter_which_beats_a_greedy_one() {
        let looseness = |template| fit(template, "/keys/me").unwrap().looseness;
        assert!(looseness("/keys/me") < looseness("/keys/{id}"));
        assert!(looseness("/keys/{id}") < looseness("/keys/{rest+}"));
        assert!(looseness("/keys/{id}") < looseness("/{area}/me"));
    }

    #[test]
    fn every_segment_must_be_accounted_for() {
        for path in ["", "/keys", "/keys/", "/keys/a/", "/keys/a/b", "//keys/a", "/Keys/a"] {
            assert!(fit("/keys/{id}", path).is_none(), "{path}");
        }
        assert!(fit("/files/{rest+}", "/files").is_none());
        assert_eq!(fit("/files/{rest+}", "/files/a/b.js").unwrap().parameters["rest"], "a/b.js");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_fit_spells_the_path_again(path in "/a(/[ab{}+é]{0,2}){0,4}") {
            let parts: Vec<_> = path.splitn(4, '/').collect();
            let expected = (parts.len() == 4 && !parts[2].is_empty() && !parts[3].is_empty()).then(|| path.clone());
            let spelt = fit("/a/{x}/{y+}", &path).map(|fit| format!("/a/{}/{}", fit.parameters["x"], fit.parameters["y"]));
            prop_assert_eq!(spelt, expected);
        }
    }
}
