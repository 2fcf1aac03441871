//! The proxy in front of the gateway, such as CloudFront, which proves itself with the origin secret.

use http::HeaderValue;
use keyward_auth::{DEADLINE, Services};
use keyward_core::address::Address;
use keyward_core::error::{Code, Error, InField, Result};
use keyward_core::settings::ORIGIN_SECRET;
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;

use crate::gateway::Request;

const HEADER: &str = "X-Keyward-Origin-Secret";
const FORWARDED_FOR: &str = "x-forwarded-for";

/// What a request carried in `X-Keyward-Origin-Secret`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum OriginSecret {
    #[default]
    Absent,
    Wrong,
    Right,
}

/// A request's connection, as the gateway reported it.
#[derive(Clone, Debug)]
pub struct Connection {
    pub source_ip: String,
    pub forwarded_for: Option<String>,
}

/// Checks the origin secret. If it is right, the request is changed to look as the proxy received it.
pub(crate) async fn pass(services: &Services, request: &mut Request) -> Result<()> {
    let (settings, sent) = (&services.settings, request.headers.remove(HEADER));
    if sent.is_none() && !settings.require_origin_secret {
        return Ok(());
    }
    let keyring =
        timeout(DEADLINE, services.secrets.current()).await.map_err(Error::unavailable)??;
    if let Some(sent) = sent {
        let is_right = keyring.configured.is_origin_secret(sent.as_bytes());
        request.origin_secret = if is_right { OriginSecret::Right } else { OriginSecret::Wrong };
    }
    match request.origin_secret {
        OriginSecret::Right => {
            // Portal links and OAuth's URLs are made for this host, and the gateway's own may be closed.
            if let Some(public) = request.headers.get("x-forwarded-host") {
                request.host = String::from_utf8_lossy(public.as_bytes()).into_owned();
            }
            let peer = request.source_ip.parse().in_field("source address")?;
            // A trusted proxy's entry counts already.
            if settings.trusted_proxies.contains(peer) { Ok(()) } else { step_back(request, peer) }
        }
        _ if !settings.require_origin_secret => Ok(()),
        _ if !keyring.configured.has_origin_secret() => Err(Error::unavailable(format!(
            "KEYWARD_REQUIRE_ORIGIN_SECRET is true, and {ORIGIN_SECRET} is not set"
        ))),
        sent => {
            let fault = if sent == OriginSecret::Wrong { "wrong" } else { "missing" };
            let message = format!(
                "This API answers only through the proxy in front of it, and {HEADER} is {fault}. Use the API's public URL."
            );
            Err(Error::new(Code::UntrustedProxy, message))
        }
    }
}

/// Takes the entry that the proxy added to `X-Forwarded-For` for the request's source.
fn step_back(request: &mut Request, proxy: Address) -> Result<()> {
    let reported = request.connection();
    let chain = reported.forwarded_for.as_deref().unwrap_or_default();
    let mut hops: Vec<_> = chain.split(',').map(str::trim).filter(|it| !it.is_empty()).collect();
    // A gateway may append its own peer.
    hops.pop_if(|hop| hop.parse() == Ok(proxy));
    let Some(source) = hops.pop() else { return Ok(()) };
    request.source_ip = source.parse::<Address>().in_field("X-Forwarded-For")?.to_string();
    let rest = HeaderValue::from_bytes(hops.join(", ").as_bytes()).map_err(Error::internal)?;
    request.headers.insert(FORWARDED_FOR, rest);
    request.behind_front = Some(reported);
    Ok(())
}

impl Request {
    pub fn connection(&self) -> Connection {
        self.behind_front.clone().unwrap_or_else(|| {
            let values = self.headers.get_all(FORWARDED_FOR).iter();
            let values: Vec<_> = values.map(|it| String::from_utf8_lossy(it.as_bytes())).collect();
            let forwarded_for = (!values.is_empty()).then(|| values.join(","));
            Connection { source_ip: self.source_ip.clone(), forwarded_for }
        })
    }
}
