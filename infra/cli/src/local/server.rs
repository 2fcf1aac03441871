//! Puts the local gateway, and the one route that only `keyward dev` has, on a socket.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{ConnectInfo, Request, State};
use axum::response::Response;
use axum::serve::ListenerExt;
use futures_util::TryStreamExt;
use http::{Method, StatusCode};
use keyward_api::App;
use keyward_auth::Services;
use keyward_webhooks::worker::{Local, Worker};
use tokio::net::TcpListener;

use super::clock::{self, DevClock};
use super::gateway::own_reply;
use super::inbox::{self, Inbox};
use super::sockets::{self, Sockets};
use super::{DataFolder, Gateway, UsageFeed};

/// Lambda takes no larger event. It is far above Keyward's own limit, so a body cut here still gets the route's 413.
const MOST_BODY_BYTES: usize = 6 * 1024 * 1024;

struct Server {
    gateway: Gateway,
    clock: DevClock,
    inbox: Inbox,
    sockets: Sockets,
}

pub async fn serve(
    listener: TcpListener,
    services: Services,
    folder: DataFolder,
) -> anyhow::Result<()> {
    let port = listener.local_addr()?.port();
    let own_origins = ["127.0.0.1", "localhost"].map(|host| origin(host, port));
    let sockets = Sockets::new(&services);
    let worker = Local::new(Worker::new(services.clone()).with_sockets(sockets.post()));
    tokio::spawn(worker.clone().run());
    let usage = UsageFeed::open(&folder.database(), services.clone())?;
    tokio::spawn(usage.clone().run());
    tokio::spawn(super::sweeps::cascades(services.clone()));
    tokio::spawn(super::sweeps::schedules(services.clone()));
    tokio::spawn(super::sweeps::erasures(services.clone()));
    let server = Server {
        gateway: Gateway::new(App::new(services.clone())),
        sockets,
        inbox: Inbox::new(services.clone(), worker.clone(), usage.clone()),
        clock: DevClock::new(services, folder, worker, usage, own_origins),
    };
    let router = Router::new().fallback(answer).with_state(Arc::new(server));
    // Without it a large reply can wait for the client's delayed ACK. Failing to set it costs only that.
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
}

/// As a browser spells it: without the default port.
pub fn origin(host: &str, port: u16) -> String {
    if port == 80 { format!("http://{host}") } else { format!("http://{host}:{port}") }
}

async fn answer(
    State(server): State<Arc<Server>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    request: Request,
) -> Response {
    let (head, body) = request.into_parts();
    if head.uri.path() == sockets::PATH {
        return server.sockets.clone().answer(head, peer.ip().to_string()).await;
    }
    let Ok(body) = read(body).await else {
        return own_reply(StatusCode::BAD_REQUEST).map(Body::from);
    };
    let request = Request::from_parts(head, body);
    // A function runs to its end even when the client hangs up, and a task of its own does the same.
    let invocation = tokio::spawn(async move {
        if request.method() == Method::POST && request.uri().path() == clock::PATH {
            server.clock.answer(&request).await
        } else if request.uri().path() == inbox::PATH {
            server.inbox.answer(&request).await
        } else {
            server.gateway.call(request, &peer.ip().to_string()).await
        }
    });
    invocation
        .await
        .unwrap_or_else(|_| own_reply(StatusCode::INTERNAL_SERVER_ERROR))
        .map(Body::from)
}

/// Reads past the limit without keeping the excess: a client that is cut off while sending sees a reset, not the answer.
async fn read(body: Body) -> Result<Vec<u8>, axum::Error> {
    let mut chunks = body.into_data_stream();
    let mut kept = Vec::new();
    while let Some(chunk) = chunks.try_next().await? {
        kept.extend_from_slice(&chunk[..chunk.len().min(MOST_BODY_BYTES - kept.len())]);
    }
    Ok(kept)
}
