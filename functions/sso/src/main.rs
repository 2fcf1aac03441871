//! The Lambda bootstrap for this area's routes.

fn main() -> std::process::ExitCode {
    keyward_api::lambda::serve(keyward_sso::routes())
}
