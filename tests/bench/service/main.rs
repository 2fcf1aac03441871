//! One guarded route. The arguments are a port, and `true` or `false` for gathering.

use std::error::Error;
use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use axum::routing::get;
use keyward_auth::Keyward;
use tokio::net::TcpListener;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let argument = |at| std::env::args().nth(at).ok_or("give a port, and true or false");
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, argument(1)?.parse()?)).await?;
    let guard = Keyward::from_env()?.gather(argument(2)?.parse()?).require(["orders:read"]);
    let app = Router::new().route("/orders", get(async || r#"{"orders":[]}"#).layer(guard));
    Ok(axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>()).await?)
}
