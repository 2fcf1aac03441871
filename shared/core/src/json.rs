//! Users' JSON, kept as they wrote it.
//!
//! `serde_json::Value` will not do for that. It rounds numbers, and it reads an object with one of
//! serde's private names as an instruction to parse the string inside.

mod written;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

pub use self::written::Written;

/// With the envelope of a response, this is still within what common JSON readers accept.
const MAX_DEPTH: usize = 100;

/// Any JSON value. It prints without spaces and with names in order, so equal values print alike.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Tree {
    Object(BTreeMap<String, Tree>),
    Array(Vec<Tree>),
    /// Null, a boolean, a string, or a number that prints as it was written.
    Plain(Value),
    /// Any other number, digit for digit.
    Digits(Written),
}

impl Tree {
    pub fn parse(text: &str) -> serde_json::Result<Self> {
        let too_deep = |_: &str| Err(de::Error::custom("is nested too deeply"));
        Self::read(serde_json::from_str(text)?, MAX_DEPTH, too_deep)
    }

    /// For what is stored, which has to open. A part that is nested too deeply becomes a string of its text.
    pub fn parse_stored(text: &str) -> serde_json::Result<Self> {
        Self::read(serde_json::from_str(text)?, MAX_DEPTH, |part| Ok(Self::Plain(part.into())))
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::Plain(value) = self { value.as_str() } else { None }
    }

    fn read(
        raw: Written,
        depth: usize,
        too_deep: fn(&str) -> serde_json::Result<Self>,
    ) -> serde_json::Result<Self> {
        let (text, inner) = (raw.as_str(), |raw| Self::read(raw, depth - 1, too_deep));
        match text.bytes().next() {
            Some(b'{' | b'[') if depth == 0 => too_deep(text),
            Some(b'{') => {
                let members = serde_json::from_str::<BTreeMap<String, Written>>(text)?;
                let members = members.into_iter().map(|(name, raw)| Ok((name, inner(raw)?)));
                members.collect::<Result<_, _>>().map(Self::Object)
            }
            Some(b'[') => {
                let elements = serde_json::from_str::<Vec<Written>>(text)?;
                elements.into_iter().map(inner).collect::<Result<_, _>>().map(Self::Array)
            }
            _ => Ok(match serde_json::from_str(text)? {
                Value::Number(number) if number.to_string() != text => Self::Digits(raw),
                value => Self::Plain(value),
            }),
        }
    }
}

impl From<Value> for Tree {
    fn from(value: Value) -> Self {
        match value {
            Value::Object(members) => {
                Self::Object(members.into_iter().map(|(name, it)| (name, it.into())).collect())
            }
            Value::Array(elements) => Self::Array(elements.into_iter().map(Self::from).collect()),
            plain => Self::Plain(plain),
        }
    }
}

impl Serialize for Tree {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Object(members) => members.serialize(serializer),
            Self::Array(elements) => elements.serialize(serializer),
            Self::Plain(value) => value.serialize(serializer),
            Self::Digits(text) => text.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Tree {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(Written::deserialize(deserializer)?.as_str()).map_err(de::Error::custom)
    }
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn stored_text_opens_at_any_depth_and_input_does_not() {
        let deep = format!("{}1{}", "[".repeat(2_000), "]".repeat(2_000));
        assert!(Tree::parse(&deep).is_err());
        let shown = Tree::parse_stored(&deep).unwrap().to_string();
        assert_eq!(shown.replace('"', ""), deep);
        assert!(serde_json::from_str::<Value>(&shown).is_ok());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_number_keeps_its_digits(number in r"-?(0|[1-9][0-9]{0,35})(\.[0-9]{1,20})?([eE][-+]?[0-9]{1,2})?") {
            let printed = Tree::parse(&format!(r#" {{ "b" : [ {number} ], "a": "\u0041" }} "#)).unwrap().to_string();
            prop_assert_eq!(printed, format!(r#"{{"a":"A","b":[{number}]}}"#));
        }

        #[test]
        fn what_parses_prints_as_itself(text in r#"(\{|\}|\[|\]|"a":|"\$serde_json::private::RawValue":|"\[1\]"|1e999|-0|,|null){1,7}"#) {
            if let Ok(tree) = Tree::parse(&text) {
                prop_assert_eq!(Tree::parse(&tree.to_string()).unwrap(), tree);
            }
        }
    }
}
