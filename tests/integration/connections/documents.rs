//! Client id metadata documents, from a server that each test starts on loopback.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::body::Body;
use axum::response::Response;
use futures_util::stream;
use keyward_auth::{Resolver, Services};
use serde_json::json;
use tokio::task::JoinSet;

use super::offering;
use crate::harness::Function;
use crate::harness::connections::{Application, REDIRECT};

struct Publisher {
    port: u16,
    requests: Arc<AtomicUsize>,
    _server: JoinSet<()>,
}

impl Publisher {
    /// Each path serves the document with one fault, or none.
    async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, requests) =
            (listener.local_addr().unwrap().port(), Arc::<AtomicUsize>::default());
        let seen = requests.clone();
        let serve = async move |head: http::request::Parts| {
            seen.fetch_add(1, Ordering::Relaxed);
            let own = format!("http://{}{}", head.headers["host"].to_str().unwrap(), head.uri);
            let mut document = json!({ "client_id": own, "client_name": "Published", "redirect_uris": ["app://other", REDIRECT] });
            match head.uri.path() {
                "/moved" => {
                    return Response::builder()
                        .status(302)
                        .header("location", "/good")
                        .body(Body::empty())
                        .unwrap();
                }
                "/slow" => std::future::pending().await,
                "/endless" => {
                    return Response::new(Body::from_stream(stream::repeat(Ok::<_, Infallible>(
                        " ".repeat(100),
                    ))));
                }
                "/page" => return Response::new(Body::from("<p>a secret of the network</p>")),
                "/borrowed" => document["client_id"] = json!("https://chat.example/client.json"),
                "/confidential" => {
                    document["token_endpoint_auth_method"] = json!("client_secret_basic")
                }
                "/large" => document["logo_uri"] = json!("a".repeat(5_120)),
                _ => {}
            }
            Response::new(Body::from(document.to_string()))
        };
        let mut server = JoinSet::new();
        server.spawn(async {
            axum::serve(listener, axum::Router::new().fallback(serve)).await.unwrap()
        });
        Self { port, requests, _server: server }
    }

    fn client(&self, path: &str) -> Application {
        Application { id: format!("http://127.0.0.1:{}{path}", self.port) }
    }

    fn requests(&self) -> usize {
        self.requests.load(Ordering::Relaxed)
    }
}

#[tokio::test]
async fn a_client_connects_by_its_document_and_only_to_the_uris_in_it() {
    let ((stack, key), publisher) = (offering(None).await, Publisher::start().await);
    let application = publisher.client("/good");
    application.authorize(&stack, &[]).await.page_says(200, "<bdi>Published</bdi>");
    application
        .authorize(&stack, &[("redirect_uri", "https://evil.test/")])
        .await
        .page_says(400, "redirect_uri");
    let code = application.begin(&stack, &[]).await.allow(&stack, &key.secret).await.granted_code();
    let connected = application
        .connected(&application.exchange(&stack, &code, &[]).await)
        .refreshed(&stack)
        .await;
    assert_eq!((connected.code(&stack).await, publisher.requests()), ("VALID".to_owned(), 3));
    assert_eq!(stack.connections(&key.tenant).await[0]["publisher"], "127.0.0.1");
}

#[tokio::test]
async fn a_document_must_be_small_quick_its_own_and_where_it_says() {
    let ((stack, _), publisher) = (offering(None).await, Publisher::start().await);
    let cases = [
        ("/moved", "redirects are not followed"),
        ("/slow", "within 3 seconds"),
        ("/endless", "larger than 5120 bytes"),
        ("/large", "larger than 5120 bytes"),
        ("/page", "is not JSON"),
        ("/borrowed", "another client_id"),
        ("/confidential", "public client"),
    ];
    for (path, words) in cases {
        assert!(
            !publisher
                .client(path)
                .authorize(&stack, &[])
                .await
                .page_says(400, words)
                .text
                .contains("a secret")
        );
    }
    for path in ["", "/", "/a/../good", "/good#a"] {
        publisher.client(path).authorize(&stack, &[]).await.page_says(400, "with a path");
    }
    assert_eq!(publisher.requests(), cases.len());
}

#[tokio::test]
async fn no_address_that_is_not_public_is_dialled_and_a_stack_has_no_exemptions() {
    let ((stack, _), publisher) = (offering(None).await, Publisher::start().await);
    let lookup = |name: &str| match name {
        "KEYWARD_WEBHOOK_ALLOW_CIDRS" => Some("127.0.0.1".to_owned()),
        "KEYWARD_AUDIENCE" => Some("here".to_owned()),
        _ => None,
    };
    let deployed =
        Services::deployed(&keyward_auth::Aws::local(stack.proxy.endpoint()), lookup, &[], false)
            .unwrap();
    let resolver = Resolver::from_fn(|_| Ok(vec![[127, 0, 0, 1].into()]));
    let named = Application { id: format!("http://client.test:{}/good", publisher.port) };
    let function = Function::new(Services {
        settings: deployed.settings,
        resolver: resolver.clone(),
        ..stack.services.clone()
    });
    for application in [publisher.client("/good"), named.clone()] {
        for id in [application.id.clone(), application.id.replace("http:", "https:")] {
            Application { id }.authorize(&function, &[]).await.page_says(400, "public IP address");
        }
    }
    assert_eq!(publisher.requests(), 0);
    named
        .authorize(&Function::new(Services { resolver, ..stack.services.clone() }), &[])
        .await
        .has_status(200);
}
