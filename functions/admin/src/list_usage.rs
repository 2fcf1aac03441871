//! `GET /api/usage`

use keyward_api::prelude::*;
use keyward_core::metering::period::Billing;
use keyward_core::usage::day::{Day, Days};
use keyward_manage::usage::history::all::{self, DayTotal, Sort, TenantUsage};

pub fn route() -> Route {
    Route::get("/api/usage", "ListUsage")
        .summary("List the requests and credits of each tenant that has any")
        .admin(Admins::All)
        .uses(&[keyward_store::usage::history::READ])
        .slow()
        .handler(list_usage)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
struct Which {
    /// The first day, in UTC. With neither this nor `to`, the current calendar month.
    #[param(value_type = Option<String>, format = Date)]
    from: Option<Day>,
    /// The last day, which is included. A range has at most 400 days.
    #[param(value_type = Option<String>, format = Date)]
    to: Option<Day>,
    /// Gives only the top 100, highest first, or fewer with `limit`.
    #[param(inline)]
    sort: Option<Sort>,
}

#[derive(Serialize, ToSchema)]
struct UsageList {
    #[serde(flatten)]
    range: Days,
    tenants: Vec<TenantUsage>,
    /// Only with `sort`: the days that had any use, for all tenants together.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    days: Option<Vec<DayTotal>>,
    cursor: Option<String>,
}

async fn list_usage(call: &mut Call<Caller>, paged: Paged<Which>) -> Result<UsageList> {
    let Which { from, to, sort } = paged.filter;
    let range = Days::asked(from, to, &Billing::default(), call.work.now)?;
    if let Some(sort) = sort {
        let (mut tenants, days) = all::top(&call.work, range, sort).await?;
        tenants.truncate(paged.asked_limit.unwrap_or(usize::MAX));
        return Ok(UsageList { range, tenants, days: Some(days), cursor: None });
    }
    // A cursor keeps its range, so that a listing does not change months half-way.
    let (mut range, mut request) = (range, paged.request.clone());
    if let Some([from, to, after]) = request.after.as_deref().and_then(parts) {
        let day = |text: &str| text.parse().map_err(Error::internal);
        (range, request.after) = (Days { from: day(from)?, to: day(to)? }, Some(after.to_owned()));
    }
    let page = all::page(&call.work, range, &request).await?;
    let next = page.next.map(|after| format!("{} {} {after}", range.from, range.to));
    Ok(UsageList { range, tenants: page.items, days: None, cursor: paged.cursor(next) })
}

fn parts(position: &str) -> Option<[&str; 3]> {
    position.split(' ').collect::<Vec<_>>().try_into().ok()
}
