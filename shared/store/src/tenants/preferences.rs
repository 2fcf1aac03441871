//! The settings that an admin changes through the API: `SETTINGS`; `SETTINGS`, `SELLING`; and `OAUTH`.

use std::time::Duration;

use keyward_core::credentials::connection::OAuthSetting;
use keyward_core::error::Result;
use keyward_core::tenants::brand::{BillingUrl, Brand};
use keyward_core::tenants::tier::TierName;
use keyward_core::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Store;
use crate::db::item::{ANY_TIME, ItemKey, Record, Revised};
use crate::kinds::ItemKind;

const URL_KEPT: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Preferences {
    pub default_tier: Option<TierName>,
    #[serde(default)]
    pub brand: Brand,
    revision: u64,
}

/// The settings that 0.2.0 does not know. They are apart, since it would drop them when it saves the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Selling {
    pub billing_url: Option<BillingUrl>,
    pub refuses_built_in_tiers: bool,
    revision: u64,
}

/// Anonymous requests read it, so it has a partition to itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OAuth {
    pub setting: Option<OAuthSetting>,
    revision: u64,
}

impl Preferences {
    pub fn tier_for_new_tenants(&self) -> TierName {
        self.default_tier.clone().unwrap_or_else(TierName::basic)
    }
}

impl Record for Preferences {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(ItemKind::Settings, "SETTINGS".to_owned())
    }
}

impl Revised for Preferences {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Record for Selling {
    fn item_key(&self) -> ItemKey {
        Preferences::default().item_key().beside(ItemKind::Selling, "SELLING".to_owned())
    }
}

impl Revised for Selling {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Record for OAuth {
    fn item_key(&self) -> ItemKey {
        ItemKey::root(ItemKind::OAuth, "OAUTH".to_owned())
    }
}

impl Revised for OAuth {
    fn revision(&mut self) -> &mut u64 {
        &mut self.revision
    }
}

impl Store {
    pub async fn oauth(&self) -> Result<OAuth> {
        Ok(self.get(OAuth::default().item_key(), ANY_TIME).await?.unwrap_or_default())
    }

    /// The setting as it was at most a moment ago, so that a flood of refusals cannot overload its item.
    pub async fn billing_url(&self, now: Timestamp) -> Result<Option<BillingUrl>> {
        let recent = self.shared.billing_url.get(&()).filter(|(_, at)| now < *at + URL_KEPT);
        if let Some((url, _)) = recent {
            return Ok(url);
        }
        let url = self.selling().await?.billing_url;
        self.shared.billing_url.put((), (url.clone(), now));
        Ok(url)
    }

    pub async fn selling(&self) -> Result<Selling> {
        Ok(self.get(Selling::default().item_key(), ANY_TIME).await?.unwrap_or_default())
    }

    pub async fn preferences(&self) -> Result<Preferences> {
        Ok(self.get(Preferences::default().item_key(), ANY_TIME).await?.unwrap_or_default())
    }
}
