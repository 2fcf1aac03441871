//! The command line. A subcommand is one file here, with its arguments and a `run`, and one variant of `Command`.

mod admin;
mod audit;
mod backup;
mod charges;
mod completions;
mod dev;
mod doctor;
mod export;
mod keys;
mod listing;
mod lockout;
mod migrate;
pub mod output;
mod patch;
mod pepper;
mod person;
mod private_file;
mod question;
mod restore;
mod signals;
mod staff;
pub mod target;
mod tenants;
pub mod tiers;
mod usage;
mod webhooks;

use clap::{Parser, Subcommand};
use tokio::runtime::Builder;

/// Keyward issues, checks, limits and revokes API credentials. With no command, it runs `dev`.
#[derive(Debug, Parser)]
#[command(name = "keyward", version, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    dev: dev::Dev,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run Keyward on this machine, with no AWS account
    Dev(dev::Dev),
    /// Issue admin keys
    Admin(admin::Admin),
    /// List and end the sessions of staff who signed in with SSO
    Staff(staff::Staff),
    /// Issue, inspect, change, rotate, revoke and import API keys
    Keys(Box<keys::Keys>),
    /// Manage tenants: the customers who own keys
    Tenants(Box<tenants::Tenants>),
    /// Define tiers: the plans that tenants are on
    Tiers(tiers::Tiers),
    /// Export usage to bill from
    Usage(usage::Usage),
    /// Export the record of each billed request
    Charges(charges::Charges),
    /// Add, test and replay webhook endpoints
    Webhooks(Box<webhooks::Webhooks>),
    /// List changes and refused requests, newest first
    Audit(audit::Audit),
    /// List locked-out IP addresses, and unlock them
    Lockout(lockout::Lockout),
    /// Rotate, retire, export and import peppers, the secrets that keys are hashed with
    Pepper(pepper::Pepper),
    /// Write every lasting item to a file. It holds no secret
    Backup(backup::Backup),
    /// Put back what is missing, from a backup or a copy of a table, and revive nothing that has ended
    Restore(restore::Restore),
    /// After an upgrade, bring the keys and tenants of earlier versions up to date
    Migrate(migrate::Migrate),
    /// Try a deployed stack from end to end, and say what is wrong
    Doctor(doctor::Doctor),
    /// Print a script that completes commands and flags in your shell
    Completions(completions::Completions),
    /// Write the template and the OpenAPI document from the route table
    #[command(hide = true)]
    Generate(crate::generate::Generate),
}

impl Cli {
    pub fn run(self) -> anyhow::Result<()> {
        // The allocator is slow to reuse a buffer that one thread filled and another freed. On several threads, an
        // export would hold on to tens of megabytes of the store's answers.
        let mut runtime = match self.command {
            Some(
                Command::Usage(_) | Command::Charges(_) | Command::Backup(_) | Command::Restore(_),
            ) => Builder::new_current_thread(),
            _ => Builder::new_multi_thread(),
        };
        runtime.enable_all().build()?.block_on(self.dispatch())
    }

    async fn dispatch(self) -> anyhow::Result<()> {
        match self.command.unwrap_or(Command::Dev(self.dev)) {
            Command::Dev(command) => command.run().await,
            Command::Admin(command) => command.run().await,
            Command::Staff(command) => command.run().await,
            Command::Keys(command) => command.run().await,
            Command::Tenants(command) => command.run().await,
            Command::Tiers(command) => command.run().await,
            Command::Usage(command) => command.run().await,
            Command::Charges(command) => command.run().await,
            Command::Webhooks(command) => command.run().await,
            Command::Audit(command) => command.run().await,
            Command::Lockout(command) => command.run().await,
            Command::Completions(command) => command.run(),
            Command::Pepper(command) => command.run().await,
            Command::Backup(command) => command.run().await,
            Command::Restore(command) => command.run().await,
            Command::Migrate(command) => command.run().await,
            Command::Doctor(command) => command.run().await,
            Command::Generate(command) => command.run(),
        }
    }
}
