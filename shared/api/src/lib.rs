//! Declaring a route, and everything that follows from the declaration: dispatch, the gate, input
//! checks, the commit, OpenAPI, and a Lambda function's start-up.

mod app;
mod call;
mod charged;
mod credential;
mod execute;
mod forwarded;
pub mod front;
pub mod gateway;
mod input;
pub mod lambda;
pub mod logging;
pub mod oauth;
pub mod openapi;
mod operation;
mod output;
mod route;
pub mod routing;

pub use crate::app::App;
pub use crate::call::{Anyone, Call, Provider};
pub use crate::forwarded::CLIENT_URI;
pub use crate::input::{
    AddedJson, AddedQuery, Clients, Form, FormQuery, Input, Json, MAX_BODY_BYTES, NoFilter, Paged,
    Place, Query, Source,
};
pub use crate::operation::Operation;
pub use crate::output::{Bare, Bodiless, Document, Made, NoContent, Progress, WebPage};
pub use crate::route::{Access, Draft, Idempotency, Route, Undecided};

/// The SDK allocates thousands of times in each call. This serves every program that links the crate: the functions,
/// the command and the tests. `keyward-auth` leaves the choice to its user.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What a file that declares a route needs.
pub mod prelude {
    pub use keyward_auth::{Admins, Caller};
    pub use keyward_core::credentials::kind::Role;
    pub use keyward_core::error::{Code, Error, InField, Result};
    pub use keyward_manage::permissions;
    pub use keyward_store::{Action, Permission, Table};
    pub use serde::{Deserialize, Serialize};
    pub use utoipa::{IntoParams, ToSchema};

    pub use crate::{
        AddedJson, AddedQuery, Anyone, Bare, Bodiless, Call, Clients, Document, Draft, Form,
        FormQuery, Idempotency, Json, Made, NoContent, NoFilter, Paged, Progress, Provider, Query,
        Route, Undecided, WebPage,
    };
}
