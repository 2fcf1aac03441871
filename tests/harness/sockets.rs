//! The events of a WebSocket.

use keyward_auth::Gate;
use keyward_devices::socket::{Socket, Step};
use serde_json::{Value, json};

use super::identity::acting_as;
use super::{Function, HOME};

/// As API Gateway sends it: with no `httpMethod`, and header names as the client wrote them.
pub fn socket_event(step: &str, connection: &str, ticket: Option<&str>) -> Value {
    json!({
        "headers": { "Host": "abc123.execute-api.us-east-1.amazonaws.com", "Sec-WebSocket-Protocol": "one, two", "X-Forwarded-For": HOME },
        "multiValueHeaders": { "Host": ["abc123.execute-api.us-east-1.amazonaws.com"] },
        "queryStringParameters": ticket.map(|ticket| json!({ "ticket": ticket })),
        "requestContext": {
            "routeKey": format!("${}", step.to_lowercase()), "eventType": step, "messageDirection": "IN", "stage": "ws", "apiId": "abc123",
            "connectedAt": 1_700_000_000_000_i64, "identity": { "sourceIp": HOME }, "requestId": "Kq1a=", "connectionId": connection,
        },
        "isBase64Encoded": false,
    })
}

/// The status of `$connect`.
pub async fn connect(function: &Function, connection: &str, ticket: &str) -> u16 {
    connect_from(function, connection, ticket, HOME).await
}

pub async fn connect_from(function: &Function, connection: &str, ticket: &str, ip: &str) -> u16 {
    let gate =
        Gate::new(function.services.clone()).with_deadline(std::time::Duration::from_secs(60));
    let event = socket_event("CONNECT", connection, Some(ticket)).to_string().replace(HOME, ip);
    acting_as("SocketConnect", Socket::new(Step::Connect, &gate).invoke(&event)).await.status_code
}
