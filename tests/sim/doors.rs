//! The ways in which a customer's request reaches the gate.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::body::Body;
use keyward_auth::layer::Peer;
use keyward_auth::{DEADLINE, Demand};
use keyward_authorizer::Authorizer;
use keyward_core::time::MILLISECOND;
use serde_json::{Value, json};
use tower::{Layer, ServiceExt, service_fn};

use crate::harness::{HOME, Key};
use crate::world::{Fate, Process, World};

#[derive(Clone, Debug)]
pub enum Door {
    Verify,
    /// Verify, with a cost that is to be settled.
    Estimate,
    ForwardAuth,
    Authorizer,
    Layer,
    /// The layer with idempotency, and the request's `Idempotency-Key`.
    Once(String),
    /// The same as two layers, where the gate does not know that the request may be a replay.
    OnceInTwoLayers(String),
    /// As `Once`, with a body that takes longer to arrive than a footprint lasts.
    SlowUpload(String),
}

#[derive(Debug)]
pub enum Told {
    /// With the verdict, if the door gives one.
    Served(Value),
    /// With the status of the refusal.
    Refused(u16),
    /// A 5xx, a replay, a panic, or a client that hung up before it was served.
    NotServed,
    Died,
}

impl Door {
    pub async fn knock(&self, world: &World, process: &Process, key: &Key, cost: u32) -> Told {
        let told = match self {
            Self::Verify | Self::Estimate => {
                let asked = json!({ "cost": cost, "estimate": matches!(self, Self::Estimate) });
                let reply =
                    world.send(process, world.verify_on(&process.function, key, asked)).await;
                told(reply, |reply| match reply.status {
                    503 => Told::NotServed,
                    _ => by_status(reply.ok()["status"].as_u64().unwrap() as u16, reply.ok()),
                })
            }
            Self::ForwardAuth => {
                let request =
                    process.function.call(format!("GET /v1/auth/check?cost={cost}")).key(key);
                let request = request.header("x-keyward-verifier", &world.admin);
                told(world.send(process, request).await, |reply| {
                    by_status(reply.status, Value::Null)
                })
            }
            Self::Authorizer => authorize(world, process, key, cost).await,
            _ => self.through_layers(world, process, key, cost).await,
        };
        let door = format!("{self:?}");
        let word = if matches!(told, Told::Served(_)) { "served" } else { "not served" };
        world.outcomes.add(&format!("{word}: {}", door.split('(').next().unwrap()), 1);
        told
    }

    /// A request is served once its handler has begun, whatever happens next.
    async fn through_layers(&self, world: &World, process: &Process, key: &Key, cost: u32) -> Told {
        let keyward = &process.keyward;
        let (guard, began) =
            (keyward.gate(Demand::default().cost(cost)), Arc::new(AtomicBool::new(false)));
        let (flag, outcomes) = (began.clone(), world.outcomes.clone());
        let handler = service_fn(move |_: http::Request<Body>| {
            flag.store(true, Ordering::Relaxed);
            outcomes.add("handler began", 1);
            async {
                tokio::time::sleep(MILLISECOND * 5).await;
                Ok::<_, Infallible>(http::Response::new(Body::empty()))
            }
        });
        let peer = Peer(HOME.parse::<IpAddr>().unwrap());
        let request = http::Request::post("/").header("x-api-key", &key.secret).extension(peer);
        let request = match self {
            Self::Once(name) | Self::OnceInTwoLayers(name) | Self::SlowUpload(name) => {
                request.header("idempotency-key", name)
            }
            _ => request,
        };
        let late_chunk = futures_util::stream::once(async {
            tokio::time::sleep(MILLISECOND * 35_000).await;
            Ok::<_, Infallible>("{}")
        });
        let body = if let Self::SlowUpload(_) = self {
            Body::from_stream(late_chunk)
        } else {
            Body::empty()
        };
        let (request, once) = (request.body(body).unwrap(), keyward.idempotency());
        let answer = async {
            match self {
                Self::Once(_) | Self::SlowUpload(_) => {
                    guard.with_idempotency(once).layer(handler).oneshot(request).await
                }
                _ => guard.layer(once.layer(handler)).oneshot(request).await,
            }
        };
        let mut fate = world.serve(process, answer).await;
        // A batch goes on after one of its clients has hung up, and gives that one's debits back when it ends.
        if matches!(fate, Fate::HungUp) && !process.outlives(DEADLINE + MILLISECOND * 21).await {
            fate = Fate::Died;
        }
        let told = told(fate, |Ok(response)| {
            world.note_answer(&format!("{} {:?}", response.status(), response.headers()));
            match response.status().as_u16() {
                200 | 409 => Told::NotServed,
                status => by_status(status, Value::Null),
            }
        });
        if began.load(Ordering::Relaxed) { Told::Served(Value::Null) } else { told }
    }
}

async fn authorize(world: &World, process: &Process, key: &Key, cost: u32) -> Told {
    let routes = format!("GET /orders cost={cost}").parse().unwrap();
    let authorizer = Authorizer::new(&process.function.gate().with_deadline(DEADLINE), routes);
    let event = json!({
        "routeKey": "GET /orders",
        "headers": { "x-api-key": key.secret },
        "requestContext": { "http": { "sourceIp": HOME } },
    });
    told(world.serve(process, authorizer.invoke(&event.to_string())).await, |answer| {
        world.note_answer(&format!("{answer:?}"));
        let Ok(answer) = answer else { return Told::NotServed };
        by_status(answer["context"]["status"].as_str().unwrap().parse().unwrap(), Value::Null)
    })
}

fn told<T>(fate: Fate<T>, read: impl FnOnce(T) -> Told) -> Told {
    match fate {
        Fate::Answered(answer) => read(answer),
        Fate::HungUp | Fate::Panicked => Told::NotServed,
        Fate::Died => Told::Died,
    }
}

fn by_status(status: u16, verdict: Value) -> Told {
    match status {
        200 => Told::Served(verdict),
        401 | 429 => Told::Refused(status),
        503 => Told::NotServed,
        _ => panic!("{status}: {verdict}"),
    }
}
