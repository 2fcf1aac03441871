//! One warm copy of the code, with caches of its own. Unlike a real function, it serves every route.

use std::time::Duration;

use keyward_api::App;
use keyward_auth::{Gate, Services};
use keyward_cli::local::Gateway;

use super::routes::all_routes;
use super::{Request, WRONG_KEY};

#[derive(Clone)]
pub struct Function {
    pub services: Services,
    gate: Gate,
    gateway: Gateway,
}

impl Function {
    /// Its gate waits far longer than a real one, so that a busy machine does not turn answers into 503s.
    pub fn new(services: Services) -> Self {
        let gate = Gate::new(services.clone());
        Self { gateway: gateway(gate.with_deadline(Duration::from_secs(60))), services, gate }
    }

    /// The same function, caches and all, with the deadline that the product ships with.
    pub fn hurried(&self) -> Self {
        Self { gateway: gateway(self.gate.clone()), ..self.clone() }
    }

    /// A request, written as its first line: `call("GET /v1/health")`.
    pub fn call(&self, line: impl AsRef<str>) -> Request {
        Request::new(self.gateway.clone(), line.as_ref())
    }

    /// The simplest request that a key can make.
    pub fn me(&self, key: impl AsRef<str>) -> Request {
        self.call("GET /v1/auth/api-keys/me").key(key)
    }

    /// Presents a wrong key `times` times from `address`.
    pub async fn fail(&self, times: usize, address: &str) {
        for _ in 0..times {
            self.me(WRONG_KEY).from(address).await.has_status(401);
        }
    }
}

fn gateway(gate: Gate) -> Gateway {
    Gateway::with_routes(App::behind(gate), all_routes())
}
