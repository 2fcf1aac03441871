//! A key's `metadata`.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::json::Tree;
use crate::text::Invalid;

pub const MAX_METADATA_BYTES: usize = 4_096;

/// Any JSON object of at most 4 KiB.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "Tree")]
#[schema(value_type = std::collections::HashMap<String, Value>)]
pub struct Metadata(Tree);

impl TryFrom<Tree> for Metadata {
    type Error = Invalid;

    fn try_from(tree: Tree) -> Result<Self, Invalid> {
        if !matches!(tree, Tree::Object(_)) {
            return Err(Invalid("must be a JSON object".to_owned()));
        }
        match tree.to_string().len() {
            ..=MAX_METADATA_BYTES => Ok(Self(tree)),
            size => Err(Invalid(format!(
                "is {size} bytes as JSON; the limit is {MAX_METADATA_BYTES} (4 KiB)"
            ))),
        }
    }
}

impl TryFrom<Map<String, Value>> for Metadata {
    type Error = Invalid;

    fn try_from(object: Map<String, Value>) -> Result<Self, Invalid> {
        Tree::from(Value::Object(object)).try_into()
    }
}

/// As JSON.
impl fmt::Display for Metadata {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Stores it as JSON text, and reads it without the limits on input.
pub(crate) mod stored {
    use serde::de::Error as _;
    use serde::{Deserialize, Deserializer};

    use super::{Metadata, Tree, Value};
    pub use crate::fields::as_json_text::serialize;

    pub fn deserialize<'de, D: Deserializer<'de>>(field: D) -> Result<Option<Metadata>, D::Error> {
        let tree = Tree::parse_stored(&String::deserialize(field)?).map_err(D::Error::custom)?;
        Ok((tree != Tree::Plain(Value::Null)).then_some(Metadata(tree)))
    }
}
