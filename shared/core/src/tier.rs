//! Tiers, read from `tiers.toml`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::Deserialize;

use crate::checked_string;
use crate::error::Error;
use crate::fields::RateLimit;
use crate::scope::Scopes;
use crate::text::{Invalid, quoted};

const PUBLIC: &str = "public";
const REQUIRED: [&str; 5] = [PUBLIC, "free", "basic", "developer", "enterprise"];

static TIERS: LazyLock<Result<BTreeMap<TierName, Tier>, String>> =
    LazyLock::new(|| parse(include_str!("../tiers.toml")));

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tier {
    pub per_minute: RateLimit,
    pub scopes: Scopes,
    pub features: Vec<String>,
    #[serde(default)]
    pub feature_limits: BTreeMap<String, RateLimit>,
}

impl Tier {
    pub fn has_features_of(&self, other: &Self) -> bool {
        other.features.iter().all(|feature| self.has_feature(feature))
    }

    pub fn has_feature(&self, feature: &str) -> bool {
        self.features.iter().any(|held| held == feature)
    }
}

checked_string!(
    /// The name of a tier.
    #[schema(example = "basic")]
    TierName,
    |text| match (1..=32).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b)) {
        true => Ok(()),
        false => Err(format!("{} is not a tier's name", quoted(text))),
    }
);

impl TierName {
    pub fn public() -> Self {
        Self(PUBLIC.to_owned())
    }

    pub fn free() -> Self {
        Self("free".to_owned())
    }

    pub fn basic() -> Self {
        Self("basic".to_owned())
    }

    pub fn developer() -> Self {
        Self("developer".to_owned())
    }

    pub fn enterprise() -> Self {
        Self("enterprise".to_owned())
    }

    /// The tier that a stored item names. One that has left the file is the deployment's fault.
    pub fn tier(&self) -> Result<&'static Tier, Error> {
        let tiers = TIERS.as_ref().map_err(Error::internal)?;
        tiers
            .get(self)
            .ok_or_else(|| Error::internal(format!("tier {self} is in use but not in tiers.toml")))
    }

    /// The tier that a request asks to give to a key or a tenant.
    pub fn assignable(&self) -> Result<&'static Tier, Invalid> {
        assignable().find(|(name, _)| *name == self).map(|(_, tier)| tier).ok_or_else(|| {
            let names: Vec<_> = assignable().map(|(name, _)| name.as_str()).collect();
            Invalid(format!(
                "{} is not a tier that can be assigned; use one of {}",
                quoted(&self.0),
                names.join(", ")
            ))
        })
    }
}

/// Every tier that a key or a tenant can have.
pub fn assignable() -> impl Iterator<Item = (&'static TierName, &'static Tier)> {
    TIERS.iter().flatten().filter(|(name, _)| name.0 != PUBLIC)
}

/// What is wrong with the built-in file, if anything.
pub(crate) fn fault() -> Option<&'static str> {
    TIERS.as_ref().err().map(String::as_str)
}

fn parse(text: &str) -> Result<BTreeMap<TierName, Tier>, String> {
    let tiers: BTreeMap<TierName, Tier> =
        toml::from_str(text).map_err(|error| error.to_string())?;
    match REQUIRED.iter().find(|name| !tiers.keys().any(|held| held.0 == **name)) {
        Some(missing) => Err(format!("the tier {missing} must exist")),
        None => Ok(tiers),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_file_is_sound() {
        assert_eq!(fault(), None);
        assert!(TierName::public().assignable().is_err());
    }

    #[test]
    fn a_faulty_file_is_explained() {
        let tier = |rate| format!("[public]\nper_minute = {rate}\nscopes = []\nfeatures = []");
        assert!(parse(&tier(30_001)).unwrap_err().contains("30000"));
        assert_eq!(parse(&tier(1)).unwrap_err(), "the tier free must exist");
    }
}
