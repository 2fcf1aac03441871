//! The Lambda bootstrap for this area's signed routes.

fn main() -> std::process::ExitCode {
    keyward_api::lambda::serve(keyward_devices::signed_routes())
}
