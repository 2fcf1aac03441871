//! The `keyward` command.

use std::process::ExitCode;

use clap::Parser;
use keyward_cli::commands::{Cli, output};

#[tokio::main]
async fn main() -> ExitCode {
    match Cli::parse().run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::remark(&format!("keyward: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
