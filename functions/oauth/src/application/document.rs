//! Fetching a client id metadata document. Anyone can name its URL, so the fetch is small, short and guarded.

use std::time::Duration;

use keyward_api::prelude::*;
use keyward_auth::Services;
use keyward_core::fields::WebhookUrl;
use keyward_outbound::Outbound;
use reqwest::Method;
use tokio::time::timeout;
use url::Url;

use super::Application;

const MAX_URL_BYTES: usize = 512;
const MAX_BYTES: usize = 5 * 1_024;
const TIME: Duration = Duration::from_secs(3);

#[derive(Deserialize)]
struct Metadata {
    client_id: String,
    client_name: Option<String>,
    redirect_uris: Vec<String>,
    token_endpoint_auth_method: Option<String>,
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
}

pub async fn fetch(services: &Services, client_id: &str) -> Result<Application> {
    let unknown = || {
        Error::invalid(
            "client_id",
            "must be a registered id, or the HTTPS URL of a metadata document, with a path",
        )
    };
    // One that parsing would change has dot segments, or another spelling that could hide where it leads.
    let is_plain = |url: &Url| {
        url.as_str() == client_id
            && client_id.len() <= MAX_URL_BYTES
            && url.path() != "/"
            && url.fragment().is_none()
    };
    let host = Url::parse(client_id)
        .ok()
        .filter(is_plain)
        .and_then(|url| url.host_str().map(str::to_owned));
    let (host, url) = host.zip(client_id.parse().ok()).ok_or_else(unknown)?;
    let fault =
        |why: &str| Error::invalid("client_id", format!("names a metadata document that {why}"));

    let body = timeout(TIME, download(services, &url)).await;
    let body =
        body.map_err(|_| fault("did not arrive within 3 seconds"))?.map_err(|why| fault(&why))?;
    let document: Metadata = serde_json::from_slice(&body)
        .map_err(|_| fault("is not JSON with a client_id and redirect_uris"))?;
    if document.client_id != client_id {
        return Err(fault("has another client_id than its URL"));
    }
    let method = document.token_endpoint_auth_method.as_deref().unwrap_or("none");
    if method != "none"
        && !document.token_endpoint_auth_methods_supported.iter().any(|it| it == "none")
    {
        return Err(fault("is not a public client's: its token_endpoint_auth_method must be none"));
    }
    // It may list URIs for other servers too, of kinds that are not allowed here.
    let redirect_uris = document.redirect_uris.into_iter().filter_map(|it| it.try_into().ok());
    Ok(Application {
        publisher: Some(host),
        ..Application::new(document.client_name.as_deref(), redirect_uris.collect())
    })
}

/// No error says more of a host than that it could not be reached, so that nobody can map a network with it.
async fn download(services: &Services, url: &WebhookUrl) -> Result<Vec<u8>, String> {
    let unreachable = || {
        "could not be fetched. It must be served over HTTPS, from a public IP address".to_owned()
    };
    let outbound =
        Outbound::new(services.resolver.clone(), services.settings.client_metadata_cidrs.clone());
    let request = outbound.request(Method::GET, url).map_err(|_| unreachable())?;
    let mut response =
        request.header("accept", "application/json").send().await.map_err(|_| unreachable())?;
    if response.status() != 200 {
        return Err(format!(
            "was answered with {}. Only a 200 counts, and redirects are not followed",
            response.status().as_u16()
        ));
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|_| unreachable())? {
        body.extend(chunk);
        if body.len() > MAX_BYTES {
            return Err(format!("is larger than {MAX_BYTES} bytes"));
        }
    }
    Ok(body)
}
