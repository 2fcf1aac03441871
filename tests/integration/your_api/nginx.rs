//! Forward auth through real nginx, with the configuration that the manual gives.

use std::fs;
use std::net::{IpAddr, TcpListener};
use std::time::Duration;

use serde_json::json;

use super::verifier;
use crate::harness::tools::{optional_program, repository};
use crate::harness::{Calls, Fault, Receiver, Stack, WRONG_KEY};

#[tokio::test]
async fn refusals_reach_the_client_and_the_backend_hears_only_from_keyward() {
    let Some(nginx) = optional_program("nginx") else { return };
    let (stack, backend, folder) =
        (Stack::start().await, Receiver::accepting().await, tempfile::tempdir().unwrap());
    let (api, port) = (
        stack.serve().await,
        TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port(),
    );
    let manual = fs::read_to_string(repository().join("docs/your-api.md")).unwrap();
    let server = manual.split("```nginx").nth(1).unwrap().split("```").next().unwrap();
    let server = server
        .replace("listen 8000", &format!("listen 127.0.0.1:{port}"))
        .replace("127.0.0.1:3000", &format!("127.0.0.1:{}", backend.port))
        .replace("https://abc123.execute-api.us-east-1.amazonaws.com", &api.url)
        .replace("VERIFIER_KEY", &verifier(&stack).await.secret);
    let scratch: String = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let configuration = format!(
        "daemon off; master_process off; pid pid; error_log log; events {{}} http {{ access_log off; {scratch} {server} }}"
    );
    fs::write(folder.path().join("nginx.conf"), configuration).unwrap();
    let mut process = tokio::process::Command::new(nginx)
        .args(["-c", "nginx.conf", "-e", "log", "-p"])
        .arg(folder.path())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    while tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_err() {
        assert!(
            process.try_wait().unwrap().is_none(),
            "{:?}",
            fs::read_to_string(folder.path().join("log"))
        );
        tokio::time::sleep(Duration::from_millis(20)).await;
    }

    let send = async |client: u8, key: &str| {
        let client = reqwest::Client::builder()
            .no_proxy()
            .local_address(IpAddr::from([127, 0, 0, client]))
            .build()
            .unwrap();
        let request = client
            .post(format!("http://127.0.0.1:{port}/orders?scope=a:b"))
            .body("{}")
            .header("x-api-key", key);
        let forged =
            ["x-keyward-key-id", "x-keyward-tenant-id", "x-keyward-scopes", "x-keyward-verifier"];
        let response = forged
            .into_iter()
            .fold(request, |request, name| request.header(name, "forged"))
            .header("x-forwarded-for", "127.0.0.3")
            .send()
            .await
            .unwrap();
        (
            response.status().as_u16(),
            response.headers().get("retry-after").map(|wait| wait.to_str().unwrap().to_owned()),
        )
    };
    let key = stack
        .key(json!({ "scopes": ["orders:read"], "rateLimit": 2, "ipAllowlist": "127.0.0.3" }))
        .await;
    assert_eq!(send(3, &key.secret).await, (200, None));
    let heard = backend.hooks().remove(0).headers;
    for (name, value) in [
        ("x-keyward-key-id", &*key.id),
        ("x-keyward-tenant-id", &key.tenant),
        ("x-keyward-scopes", "orders:read"),
    ] {
        assert_eq!(heard.get_all(name).iter().collect::<Vec<_>>(), [value]);
    }
    assert_eq!(send(4, &key.secret).await, (403, None));
    assert_eq!(send(3, &stack.key(json!({ "scopes": ["a:b"] })).await.secret).await, (403, None));
    for _ in 0..10 {
        assert_eq!(send(2, WRONG_KEY).await, (401, None));
    }
    assert_eq!(send(2, &key.secret).await, (429, Some("300".to_owned())));
    assert_eq!(
        [send(3, &key.secret).await, send(3, &key.secret).await],
        [(200, None), (429, Some("60".to_owned()))]
    );
    stack.proxy.inject(Calls::all(), Fault::Refuse);
    assert_eq!(
        (send(3, &key.secret).await, backend.hooks().len()),
        ((503, Some("1".to_owned())), 2)
    );
}
