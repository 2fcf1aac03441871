//! A route of your own, with a scope of your own.

use keyward_auth::{Caller, Keyward};
use lambda_http::tower::ServiceBuilder;
use lambda_http::{Body, Error, Request, Response};

async fn create_order(request: Request) -> Result<Response<Body>, Error> {
    let caller: &Caller = request.extensions().get().ok_or("the gate did not run")?;
    let order = format!(r#"{{"orderedBy":"{}"}}"#, caller.tenant_id());
    let response = Response::builder().status(201).header("content-type", "application/json");
    Ok(response.body(order.into())?)
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let keyward = Keyward::from_env()?;
    let service = ServiceBuilder::new()
        .layer(keyward.require(["orders:write"]).with_idempotency(keyward.idempotency()))
        .service_fn(create_order);
    lambda_http::run(service).await
}
