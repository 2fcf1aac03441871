//! The command line. A subcommand is one file here, with its arguments and a `run`, and one variant of `Command`.

mod dev;
pub mod output;
pub mod target;

use clap::{Parser, Subcommand};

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
    /// Serve every route on loopback, over an embedded DynamoDB
    Dev(dev::Dev),
    /// Write the template and the OpenAPI document from the route table
    #[command(hide = true)]
    Generate(crate::generate::Generate),
}

impl Cli {
    pub async fn run(self) -> anyhow::Result<()> {
        match self.command.unwrap_or(Command::Dev(self.dev)) {
            Command::Dev(command) => command.run().await,
            Command::Generate(command) => command.run(),
        }
    }
}
