//! What a process is built from.

use std::sync::Arc;

use keyward_core::random::Random;
use keyward_core::settings::{SettingError, Settings};
use keyward_core::time::Clock;
use keyward_store::aws::Aws;
use keyward_store::secrets::Secrets;
use keyward_store::{Grant, Store, TableNames};

use crate::Resolver;

pub const PEPPER_SECRET: &str = "KEYWARD_PEPPER_SECRET_ID";
pub const CONFIG_SECRET: &str = "KEYWARD_CONFIG_SECRET_ID";

#[derive(Clone)]
pub struct Services {
    pub store: Store,
    pub secrets: Secrets,
    pub settings: Arc<Settings>,
    pub clock: Clock,
    pub random: Random,
    pub resolver: Resolver,
}

impl Services {
    /// Clients for a deployed stack, whose settings, tables and secrets `lookup` names. Nothing is called yet.
    pub fn deployed(
        aws: &Aws,
        lookup: impl Fn(&str) -> Option<String>,
        grants: &[Grant],
        reads_secrets: bool,
    ) -> Result<Self, SettingError> {
        let settings = Arc::new(Settings::from_lookup(&lookup)?);
        let names = TableNames::from_lookup(grants.iter().map(|grant| grant.table), &lookup)?;
        let unset = || SettingError { setting: PEPPER_SECRET, problem: "is not set".to_owned() };
        let pepper =
            if reads_secrets { lookup(PEPPER_SECRET).ok_or_else(unset)? } else { String::new() };
        let clock = Clock::system();
        let secrets = Secrets::from_manager(aws, pepper, lookup(CONFIG_SECRET), clock.clone());
        let store = Store::new(aws, names).limited_to(grants.into());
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
