//! Tokens for the scenarios that meter them.

use keyward_core::credentials::access_token::AccessToken;
use keyward_core::metering::Meter;
use keyward_core::secrets::pepper::Unsealed;
use keyward_store::Table;
use serde_json::json;

use crate::harness::Key;
use crate::world::World;

/// A token with credits.
#[derive(Clone)]
pub struct Budget {
    /// Its key, with the token as the secret.
    pub token: Key,
    pub credits: u64,
    meter: String,
}

impl Budget {
    pub async fn of(world: &World, key: &Key, credits: u64) -> Self {
        let token = world.token(key, json!({ "credits": credits, "expiresIn": 3_600 })).await;
        let keyring = world.services.secrets.holding(1).await.unwrap();
        let opened = AccessToken::open(&token.secret.parse().unwrap(), &keyring.ring);
        let Unsealed::Opened(opened) = opened else { panic!("a new token did not open") };
        Self { token, credits, meter: Meter::of_token(&opened).name }
    }

    /// What its meter holds. No route shows that once its key has ended.
    pub fn spent(&self, world: &World) -> u64 {
        let (items, name) = (world.items(Table::Counters), format!("METER#{}", self.meter));
        let meter = items.iter().filter(|item| item["pk"]["S"] == name);
        let counters = meter.flat_map(|item| item.as_object().unwrap());
        let credits = counters.filter(|(name, _)| name.starts_with("s@"));
        credits.map(|(_, count)| count["N"].as_str().unwrap().parse::<u64>().unwrap()).sum()
    }

    /// The cost of each debt on its meter that was never paid.
    pub fn owed(&self, world: &World) -> impl Iterator<Item = u64> {
        world.unpaid_debts().into_iter().filter(|it| it.meter == self.meter).map(|it| it.cost)
    }
}
