//! Users' JSON, kept as they wrote it.
//!
//! `serde_json::Value` will not do for that. It rounds numbers, and it reads an object with one of
//! serde's private names as an instruction to parse the string inside.

mod members;
mod written;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

pub use self::members::Members;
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

/// What a reading does with JSON that a tree cannot hold.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    /// The last of two members with one name wins, and too deep a value is refused.
    Input,
    /// Too deep a part becomes a string of its text.
    Stored,
    /// Both are refused.
    Exact,
}

impl Tree {
    pub fn parse(text: &str) -> serde_json::Result<Self> {
        Self::read(serde_json::from_str(text)?, MAX_DEPTH, Reading::Input)
    }

    /// For what is stored, which has to open.
    pub fn parse_stored(text: &str) -> serde_json::Result<Self> {
        Self::read(serde_json::from_str(text)?, MAX_DEPTH, Reading::Stored)
    }

    /// The one spelling of all texts that mean the same. `None` if it is not JSON, or names a member twice.
    pub fn respell(text: &str) -> Option<String> {
        let tree = Self::read(serde_json::from_str(text).ok()?, MAX_DEPTH, Reading::Exact);
        tree.ok().map(|tree| tree.to_string())
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::Plain(value) = self { value.as_str() } else { None }
    }

    /// A value's text is dropped before its parts are read, so depth does not multiply memory.
    fn read(raw: Written, depth: usize, reading: Reading) -> serde_json::Result<Self> {
        let (text, inner) = (raw.as_str(), |raw| Self::read(raw, depth - 1, reading));
        match text.bytes().next() {
            Some(b'{' | b'[') if depth == 0 => match reading {
                Reading::Stored => Ok(Self::Plain(text.into())),
                _ => Err(de::Error::custom("is nested too deeply")),
            },
            Some(b'{') => {
                let (Members(members), mut object) = (serde_json::from_str(text)?, BTreeMap::new());
                drop(raw);
                for (name, raw) in members {
                    if object.insert(name, inner(raw)?).is_some() && reading == Reading::Exact {
                        return Err(de::Error::custom("names a member twice"));
                    }
                }
                Ok(Self::Object(object))
            }
            Some(b'[') => {
                let elements: Vec<Written> = serde_json::from_str(text)?;
                drop(raw);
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

    #[test]
    fn a_text_that_names_a_member_twice_has_no_one_spelling() {
        assert_eq!(Tree::respell(r#"{ "b": 1, "a": [{}] }"#).unwrap(), r#"{"a":[{}],"b":1}"#);
        assert_eq!(Tree::respell(r#"[{"a": 900, "\u0061": 2}]"#), None);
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
