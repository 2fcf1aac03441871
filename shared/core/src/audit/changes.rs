//! What an update changed.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::error::{Error, Result};
use crate::json::Tree;

/// By field.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Changes(BTreeMap<String, Change>);

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Change {
    #[schema(value_type = Value)]
    from: Tree,
    #[schema(value_type = Value)]
    to: Tree,
}

impl Changes {
    /// Compares two versions of a record, as clients are shown it. A field that is absent counts as `null`.
    pub fn between<T: Serialize>(before: &T, after: &T) -> Result<Self> {
        let (before, after) = (fields(before)?, fields(after)?);
        let names: BTreeSet<_> = before.keys().chain(after.keys()).collect();
        let change = |name: &String| {
            let [from, to] =
                [&before, &after].map(|it| it.get(name).cloned().unwrap_or(Value::Null.into()));
            (from != to).then(|| (name.clone(), Change { from, to }))
        };
        Ok(Self(names.into_iter().filter_map(change).collect()))
    }

    pub fn without(mut self, fields: &[&str]) -> Self {
        self.0.retain(|name, _| !fields.contains(&name.as_str()));
        self
    }

    /// Keeps the values only of the fields that hold no free text.
    pub fn without_text(mut self) -> Self {
        const PLAIN: &str =
            "tier nextTier disabled paymentRequired billingDay limits expiresAt rateLimit credits";
        let has_text = |name: &str| PLAIN.split(' ').all(|plain| plain != name);
        for (_, change) in self.0.iter_mut().filter(|(name, _)| has_text(name)) {
            (change.from, change.to) = (Value::Null.into(), Value::Null.into());
        }
        self
    }

    /// Makes the same changes to `record`.
    pub fn applied_to<T: Serialize + DeserializeOwned>(&self, record: &T) -> Result<T> {
        let mut fields = fields(record)?;
        fields.extend(self.0.iter().map(|(name, change)| (name.clone(), change.to.clone())));
        fields.retain(|_, value| *value != Value::Null.into());
        serde_json::from_str(&Tree::Object(fields).to_string()).map_err(Error::damaged)
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }
}

fn fields(record: &impl Serialize) -> Result<BTreeMap<String, Tree>> {
    let text = serde_json::to_string(record).map_err(Error::internal)?;
    match Tree::parse_stored(&text).map_err(Error::internal)? {
        Tree::Object(fields) => Ok(fields),
        _ => Err(Error::internal("only records can be compared")),
    }
}
