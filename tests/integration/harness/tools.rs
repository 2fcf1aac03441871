//! The Python tools that `make tools` installs, and the settings that keep AWS clients on this machine.

use std::path::Path;
use std::process::Command;

/// Dummy credentials, and an endpoint where nothing listens until a test names a better one.
pub const OFFLINE_AWS: [(&str, &str); 7] = [
    ("AWS_ACCESS_KEY_ID", "testing"),
    ("AWS_SECRET_ACCESS_KEY", "testing"),
    ("AWS_REGION", "us-east-1"),
    ("AWS_DEFAULT_REGION", "us-east-1"),
    ("AWS_ENDPOINT_URL", "http://127.0.0.1:9"),
    ("AWS_EC2_METADATA_DISABLED", "true"),
    ("SAM_CLI_TELEMETRY", "0"),
];

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A command that runs one of `tests/scripts`, and sees none of the caller's AWS settings.
pub fn python(script: &str) -> Command {
    let tools = std::env::var_os("KEYWARD_TOOLS").filter(|folder| !folder.is_empty());
    let python = repository().join(tools.unwrap_or(".tools".into())).join("venv/bin/python");
    assert!(python.is_file(), "{} is missing: run `make tools`", python.display());
    let mut command = Command::new(python);
    command.arg(repository().join("tests/scripts").join(script)).env_clear().envs(OFFLINE_AWS);
    command.env("AWS_CONFIG_FILE", "/dev/null").env("AWS_SHARED_CREDENTIALS_FILE", "/dev/null");
    // Some Python builds find their own shared library through it.
    command.envs(std::env::var_os("LD_LIBRARY_PATH").map(|path| ("LD_LIBRARY_PATH", path)));
    command
}
