//! `GET /api/staff-sessions`

use keyward_api::prelude::*;
use keyward_core::audit::PersonName;
use keyward_core::credentials::key::Status;
use keyward_manage::credentials::staff::{self, StaffSession};

pub fn route() -> Route {
    Route::get("/api/staff-sessions", "ListStaffSessions")
        .summary("List the sessions of staff who signed in with SSO, newest first")
        .admin(Admins::Owner)
        .uses(permissions::LIST_STAFF)
        .handler(list_staff_sessions)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// The whole name, in any case. One page searches 1,000 sessions at most, so some may be empty.
    #[param(value_type = Option<String>, example = "dana@example.com")]
    person: Option<PersonName>,
    /// `active` unless given, or `expired` or `revoked`.
    #[param(value_type = Option<String>, example = "active")]
    status: Option<Status>,
}

#[derive(Serialize, ToSchema)]
struct StaffSessionList {
    sessions: Vec<StaffSession>,
    #[schema(required)]
    cursor: Option<String>,
}

async fn list_staff_sessions(
    call: &mut Call<Caller>,
    paged: Paged<Filter>,
) -> Result<StaffSessionList> {
    let status = paged.filter.status.unwrap_or(Status::Active);
    let page = staff::list(&call.work, paged.filter.person.clone(), status, &paged.request).await?;
    Ok(StaffSessionList { sessions: page.items, cursor: paged.cursor(page.next) })
}
