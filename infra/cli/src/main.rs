//! The `keyward` command.

use std::process::ExitCode;

use clap::Parser;
use keyward_cli::commands::{Cli, output};

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        // The message repeats the argument that it refuses.
        Err(error) if error.use_stderr() => {
            error.to_string().lines().for_each(output::remark);
            return ExitCode::from(2);
        }
        Err(help) => help.exit(),
    };
    match cli.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::remark(&format!("keyward: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
