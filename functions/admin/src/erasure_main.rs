//! The Lambda bootstrap of the worker that removes erased tenants' data. A schedule starts it every minute.

use keyward_api::lambda;
use keyward_manage::tenants::erasure;
use keyward_store::Table;
use keyward_store::aws::{Aws, variable};

fn main() -> std::process::ExitCode {
    lambda::main(async {
        let mut permissions = erasure::permissions();
        if variable(Table::Reference.variable()).is_none_or(|name| name.is_empty()) {
            permissions.retain(|it| it.table != Table::Reference);
        }
        let services = &lambda::services(&Aws::of_lambda()?, &permissions, false).await?;
        lambda::each_minute(async || erasure::run_due(services).await).await
    })
}
