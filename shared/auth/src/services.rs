//! What a process is built from.

use std::sync::Arc;

use keyward_core::random::Random;
use keyward_core::settings::{SettingError, Settings};
use keyward_core::time::Clock;
use keyward_store::aws::Aws;
use keyward_store::secrets::{Secrets, SsoSource};
use keyward_store::{Permission, Store, TableNames};

use crate::Resolver;

pub const PEPPER_SECRET: &str = "KEYWARD_PEPPER_SECRET_ID";
pub const CONFIG_SECRET: &str = "KEYWARD_CONFIG_SECRET_ID";
/// Only the sign-in functions are given it.
pub const SSO_SECRET: &str = "KEYWARD_SSO_SECRET_ID";

// Users can build one field by field, so it can never gain another.
/// The clients and settings of one process. Get one from [`Services::deployed`].
#[derive(Clone)]
pub struct Services {
    #[doc(hidden)]
    pub store: Store,
    #[doc(hidden)]
    pub secrets: Secrets,
    pub settings: Arc<Settings>,
    pub clock: Clock,
    #[doc(hidden)]
    pub random: Random,
    #[doc(hidden)]
    pub resolver: Resolver,
}

impl Services {
    /// Clients for a deployed stack, whose settings, tables and secrets `lookup` names. Nothing is called yet.
    pub fn deployed(
        aws: &Aws,
        lookup: impl Fn(&str) -> Option<String>,
        permissions: &[Permission],
        reads_secrets: bool,
    ) -> Result<Self, SettingError> {
        let mut settings = Settings::from_lookup(&lookup)?;
        // Anyone can name a client's metadata URL, so the webhooks' exemptions must not apply to it.
        settings.client_metadata_cidrs = Default::default();
        let settings = Arc::new(settings);
        let names = TableNames::from_lookup(
            permissions.iter().map(|permission| permission.table),
            &lookup,
        )?;
        let unset = || SettingError { setting: PEPPER_SECRET, problem: "is not set".to_owned() };
        let pepper =
            if reads_secrets { lookup(PEPPER_SECRET).ok_or_else(unset)? } else { String::new() };
        let clock = Clock::system();
        let secrets = Secrets::from_manager(aws, pepper, lookup(CONFIG_SECRET), clock.clone())
            .with_sso(lookup(SSO_SECRET).map(SsoSource::Secret));
        let store = Store::new(aws, names).limited_to(permissions.into());
        Ok(Self {
            store,
            secrets,
            settings,
            clock,
            random: Random::system(),
            resolver: Resolver::system(),
        })
    }
}
