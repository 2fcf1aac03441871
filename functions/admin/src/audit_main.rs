//! The Lambda bootstrap of the audit worker. The stream of the Audit table invokes it.

use keyward_api::lambda;
use keyward_manage::audit::export;

/// The lines go straight to standard output, so that no `LogLevel` can leave one out.
fn main() -> std::process::ExitCode {
    lambda::main(lambda::try_each_event(async |event| {
        Ok(export::write_lines(event, &mut std::io::stdout().lock())?)
    }))
}
