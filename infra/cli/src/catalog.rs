//! The whole route table. Only this crate sees every function crate, so it is gathered here.

use keyward_api::Route;
use keyward_devices::socket::Step;
use keyward_store::Permission;

/// Every route, with the name of the binary that serves it on Lambda.
pub fn routes() -> Vec<(&'static str, Route)> {
    let areas = [
        ("meta-function", keyward_meta::routes()),
        ("admin-function", keyward_admin::routes()),
        ("account-function", keyward_account::routes()),
        ("account-signed-function", keyward_account::signed_routes()),
        ("webhooks-function", keyward_webhooks::routes()),
        ("console-function", keyward_console::routes()),
        ("sso-function", keyward_sso::routes()),
        ("verify-function", keyward_authorizer::routes()),
        ("oauth-function", keyward_oauth::routes()),
        ("devices-function", keyward_devices::routes()),
        ("devices-signed-function", keyward_devices::signed_routes()),
        ("markets-function", keyward_markets::routes()),
        ("markets-signed-function", keyward_markets::signed_routes()),
        ("payments-function", keyward_payments::routes()),
    ];
    areas
        .into_iter()
        .flat_map(|(binary, routes)| routes.into_iter().map(move |route| (binary, route)))
        .collect()
}

/// A function that serves no route. `infra/base` says what invokes it.
pub struct Worker {
    pub name: &'static str,
    pub binary: &'static str,
    pub permissions: Vec<Permission>,
    pub reads_secrets: bool,
}

pub fn workers() -> Vec<Worker> {
    let worker = |name, binary, permissions, reads_secrets| Worker {
        name,
        binary,
        permissions,
        reads_secrets,
    };
    vec![
        worker(
            "WebhookWorker",
            "webhooks-worker",
            keyward_webhooks::worker::PERMISSIONS.into(),
            true,
        ),
        worker(
            "CascadeWorker",
            "cascade-worker",
            keyward_manage::credentials::cascade::permissions(),
            false,
        ),
        worker(
            "ScheduleWorker",
            "schedule-worker",
            keyward_manage::tenants::schedule::worker::permissions(),
            false,
        ),
        worker(
            "ErasureWorker",
            "erasure-worker",
            keyward_manage::tenants::erasure::permissions(),
            false,
        ),
        worker("UsageWorker", "usage-worker", keyward_manage::usage::worker::permissions(), false),
        worker("AuditWorker", "audit-worker", Vec::new(), false),
        worker("Authorizer", "authorizer-function", keyward_auth::PERMISSIONS.into(), true),
        worker("SocketConnect", "socket-function", Step::Connect.permissions(), true),
        worker("SocketDisconnect", "socket-function", Step::Disconnect.permissions(), false),
    ]
}
