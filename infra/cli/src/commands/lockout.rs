//! `keyward lockout`

use anyhow::Result;
use keyward_core::address::Address;
use keyward_store::lockouts::{self, Failures, SentIn};
use serde_json::json;

use super::target::Target;

#[derive(Debug, clap::Args)]
pub struct Lockout {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Forget an address's failures, which ends its lockout
    Clear {
        /// An IPv4 address, or an IPv6 address, which stands for its /64
        ip: Address,
    },
}

impl Lockout {
    pub async fn run(self) -> Result<()> {
        let Action::Clear { ip } = self.action;
        let connection = self.target.connect().await?;
        let was_locked = connection
            .operator
            .run(async |work| {
                let items = work.store().read(vec![lockouts::item_key(ip)]).await?;
                work.transaction.clear_lockout(ip);
                work.origin.address = Some(ip);
                work.note("lockout.cleared", None, None)?;
                Ok(Failures::found_in(&items, ip)?.locked_until(SentIn::Query, work.now).is_some())
            })
            .await?;
        self.target.output().print(
            &json!({ "ip": ip.to_string(), "wasLocked": was_locked }),
            |_| match was_locked {
                true => format!("{ip} is no longer locked out."),
                false => format!("{ip} was not locked out. Its failures are forgotten."),
            },
        )
    }
}
