//! The settings that an admin changes while Keyward runs.

use futures_util::try_join;
use keyward_core::audit::Changes;
use keyward_core::credentials::connection::OAuthSetting;
use keyward_core::error::Result;
use keyward_core::fields::{Name, patch};
use keyward_core::tenants::brand::{BillingUrl, Brand, Color, HomeUrl};
use keyward_core::tenants::tier::TierName;
use keyward_store::tenants::preferences::{OAuth, Preferences, Selling};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::tenants::tiers;
use crate::{Work, apply};

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SettingsRecord {
    /// The tier of a new tenant that names none.
    pub default_tier: TierName,
    #[serde(flatten)]
    pub brand: Brand,
    /// It is in the `details` of each refusal that paying would cure.
    pub billing_url: Option<BillingUrl>,
    /// Whether a tenant can be created on a built-in tier, or moved to one.
    pub built_in_tiers: bool,
    /// With it, Keyward is the authorization server of your MCP servers.
    pub oauth: Option<OAuthSetting>,
}

/// A field that is left out is kept; `null` goes back to the default.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SettingsPatch {
    /// `basic` until it is set.
    #[serde(default, deserialize_with = "patch")]
    pub default_tier: Option<Option<TierName>>,
    /// What the portal calls your product.
    #[serde(default, deserialize_with = "patch")]
    pub brand_name: Option<Option<Name>>,
    #[serde(default, deserialize_with = "patch")]
    pub brand_color: Option<Option<Color>>,
    #[serde(default, deserialize_with = "patch")]
    pub home_url: Option<Option<HomeUrl>>,
    #[serde(default, deserialize_with = "patch")]
    pub billing_url: Option<Option<BillingUrl>>,
    /// `true` until it is set.
    #[serde(default, deserialize_with = "patch")]
    pub built_in_tiers: Option<Option<bool>>,
    /// It is replaced as a whole.
    #[serde(default, deserialize_with = "patch")]
    pub oauth: Option<Option<OAuthSetting>>,
}

pub async fn find(work: &Work) -> Result<SettingsRecord> {
    let store = work.store();
    let (preferences, selling, oauth) =
        try_join!(store.preferences(), store.selling(), store.oauth())?;
    Ok(SettingsRecord::of(preferences, selling, oauth))
}

pub async fn update(work: &mut Work, patch: SettingsPatch) -> Result<SettingsRecord> {
    let store = work.store();
    let (mut preferences, mut selling, mut oauth) =
        try_join!(store.preferences(), store.selling(), store.oauth())?;
    let (was, was_selling) =
        (SettingsRecord::of(preferences.clone(), selling.clone(), oauth.clone()), selling.clone());
    if let Some(setting) = patch.oauth {
        setting.iter().try_for_each(OAuthSetting::check)?;
        oauth.setting = setting;
        work.transaction.save(&mut oauth)?;
    }
    apply(&mut selling.billing_url, patch.billing_url);
    apply(&mut selling.refuses_built_in_tiers, patch.built_in_tiers.map(|it| it == Some(false)));
    if let Some(Some(tier)) = &patch.default_tier {
        let takes_built_in = Some(!selling.refuses_built_in_tiers);
        tiers::assignable_if(work, tier.clone(), "defaultTier", takes_built_in).await?;
    }
    apply(&mut preferences.default_tier, patch.default_tier);
    apply(&mut preferences.brand.brand_name, patch.brand_name);
    apply(&mut preferences.brand.brand_color, patch.brand_color);
    apply(&mut preferences.brand.home_url, patch.home_url);
    work.transaction.save(&mut preferences)?;
    if selling != was_selling {
        work.transaction.save(&mut selling)?;
    }
    let record = SettingsRecord::of(preferences, selling, oauth);
    work.note_changes("settings.updated", None, None, Changes::between(&was, &record)?)?;
    Ok(record)
}

impl SettingsRecord {
    fn of(preferences: Preferences, selling: Selling, oauth: OAuth) -> Self {
        Self {
            oauth: oauth.setting,
            default_tier: preferences.tier_for_new_tenants(),
            brand: preferences.brand,
            billing_url: selling.billing_url,
            built_in_tiers: !selling.refuses_built_in_tiers,
        }
    }
}
