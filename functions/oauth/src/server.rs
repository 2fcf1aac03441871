//! What the routes of the code flow share: the setting that switches them on, and their bounds.

use keyward_api::prelude::*;
use keyward_core::credentials::connection::OAuthSetting;

pub const MAX_BODY_BYTES: usize = 16 * 1_024;
/// For one IP address at one route. A hosted application's users share a few addresses, so it is generous.
const PER_MINUTE: u32 = 300;

pub const READ_SETTING: Permission = Permission::new(Table::Keys, Action::Get);

/// Declares a route that anyone may call once the setting exists.
pub fn anonymous(draft: Draft<Undecided>) -> Draft<Anyone> {
    draft
        .open()
        .reads_secrets()
        .max_body_bytes(MAX_BODY_BYTES)
        .errors(&[Code::NotFound, Code::RateLimitExceeded, Code::DependencyUnavailable])
        .throttled()
        .uses(&[READ_SETTING])
}

pub async fn setting<C>(call: &Call<C>) -> Result<Option<OAuthSetting>> {
    Ok(call.work.store().oauth().await?.setting)
}

/// The setting, or a 404. The request is counted against its IP address.
pub async fn enter<C>(call: &Call<C>) -> Result<OAuthSetting> {
    let message = "This API does not connect applications. Its provider can switch that on with the setting oauth.";
    let setting = setting(call).await?.ok_or_else(|| Error::new(Code::NotFound, message))?;
    throttle(call).await.map(|()| setting)
}

pub async fn throttle<C>(call: &Call<C>) -> Result<()> {
    call.throttle(PER_MINUTE).await
}

/// `url` with more parameters. Those with no value are left out.
pub fn with_query<const N: usize>(url: &str, pairs: [(&str, Option<&str>); N]) -> String {
    let pairs = pairs.into_iter().filter_map(|(name, value)| Some((name, value?)));
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    format!("{url}{}{query}", if url.contains('?') { '&' } else { '?' })
}
