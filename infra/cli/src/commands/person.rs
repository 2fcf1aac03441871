//! Who is running the command, for the audit log.

use std::time::Duration;

use aws_config::SdkConfig;
use keyward_core::audit::PersonName;
use keyward_store::aws;
use tokio::time::timeout;

use super::output;

const PATIENCE: Duration = Duration::from_secs(5);

pub fn local_user() -> Option<PersonName> {
    whoami::username().ok()?.parse().ok()
}

/// The AWS caller's ARN. Without it the command goes on, since a revocation must not wait for STS.
pub async fn aws_caller(config: &SdkConfig) -> Option<PersonName> {
    let request = aws_sdk_sts::Client::new(config).get_caller_identity();
    let why = match timeout(PATIENCE, Box::pin(request.send())).await {
        Ok(Ok(reply)) => match reply.arn.unwrap_or_default().parse() {
            Ok(arn) => return Some(arn),
            Err(why) => format!("the ARN {why}"),
        },
        Ok(Err(error)) => aws::failure("GetCallerIdentity", &error).cause.unwrap_or_default(),
        Err(_) => format!("no answer came within {} seconds", PATIENCE.as_secs()),
    };
    output::remark(&format!(
        "Warning: STS did not say who you are ({why}), so the audit log will give your local user name."
    ));
    local_user()
}
