//! What a function prints when it is told to print everything.

use serde_json::{Value, json};

use super::{CREATE, LIST, ME, REVOKE};
use crate::harness::cloud::Cloud;
use crate::harness::event::{Event, REQUEST_ID};

const VERIFY: &str = "POST /api/keys/verify";
/// Ours, and the two that make the Lambda runtime print whole events in other programs.
const TRACE: &[(&str, &str)] = &[
    ("KEYWARD_LOG", "trace"),
    ("RUST_LOG", "trace"),
    ("AWS_LAMBDA_LOG_LEVEL", "TRACE"),
    ("KEYWARD_QUERY_KEYS", "true"),
];

#[tokio::test]
async fn no_secret_is_logged_at_trace_level() {
    let cloud = Cloud::start().await;
    let start = async |route| cloud.route_with(route, TRACE).await.unwrap();
    let (mut create, mut me, mut list) = (start(CREATE).await, start(ME).await, start(LIST).await);
    let (mut revoke, mut fallback) = (start(REVOKE).await, start("$default").await);

    let minted =
        Event::new(CREATE).key(cloud.admin).json(json!({})).send(&mut create).await.created();
    let text = |field: &str| minted[field].as_str().unwrap();
    let key = text("key");
    let in_query = format!("api_key={key}");
    Event::new(ME).key(key).send(&mut me).await.ok();
    Event::new(ME)
        .header("authorization", &format!("Bearer {}:{key}", text("id")))
        .send(&mut me)
        .await
        .ok();
    Event::new(ME).query(&in_query).send(&mut me).await.ok();

    // The same key where it does not belong, so that each kind of refusal has it to quote.
    Event::new(ME).key(&format!("{key}x")).send(&mut me).await.has_status(401);
    Event::new(LIST)
        .key(cloud.admin)
        .query(&format!("status={key}"))
        .send(&mut list)
        .await
        .has_status(400);
    Event::new(CREATE)
        .key(cloud.admin)
        .json(json!({ key: key }))
        .send(&mut create)
        .await
        .has_status(400);
    Event::new("$default")
        .path(&format!("/{key}"))
        .query(&in_query)
        .send(&mut fallback)
        .await
        .has_status(404);
    Event::new(REVOKE).parameter("key", key).key(cloud.admin).send(&mut me).await.has_status(404);
    assert_eq!(me.invoke(&json!({ "headers": key })).await.unwrap()["statusCode"], 400);
    Event::new(REVOKE).parameter("key", key).key(cloud.admin).send(&mut revoke).await.ok();

    assert!(revoke.log().contains("/api/keys/{key}"), "the route's template is logged");
    for function in [create, me, list, revoke, fallback] {
        let log = function.log();
        assert!(log.contains(REQUEST_ID), "each request is logged");
        // By its end, so that a secret is found even without its prefix.
        for secret in [key, text("webhookSecret"), cloud.admin, &cloud.seed] {
            assert!(!log.contains(&secret[secret.len() - 16..]), "{secret} is in the log");
        }
        for line in log.lines() {
            assert!(
                serde_json::from_str::<Value>(line).is_ok_and(|line| line.is_object()),
                "not JSON: {line}"
            );
        }
    }
}

#[tokio::test]
async fn verifys_line_names_the_clients_charge_and_its_route_stays_text() {
    let cloud = Cloud::start().await;
    let (mut create, mut verify) = (cloud.route(CREATE).await, cloud.route(VERIFY).await);
    let key = Event::new(CREATE).key(cloud.admin).json(json!({})).send(&mut create).await.created();
    let route = r#"GET /a","level":"ERROR"#;
    let asked = json!({ "key": key["key"], "route": format!("{route}?token=hush"), "cost": 7 });
    let verdict = Event::new(VERIFY).key(cloud.admin).json(asked).send(&mut verify).await.ok();
    let log = verify.log();
    let line: Value = log.lines().find(|it| it.contains("chargeId")).unwrap().parse().unwrap();
    let named = ["clientKeyId", "clientTenantId", "clientRoute", "cost", "chargeId"];
    assert_eq!(
        json!(named.map(|field| &line[field])),
        json!([key["id"], key["tenantId"], route, 7, verdict["chargeId"]])
    );
}

#[tokio::test]
async fn a_batchs_line_names_each_charge_and_its_routes_stay_text() {
    const BATCH: &str = "POST /api/keys/verify-batch";
    let cloud = Cloud::start().await;
    let (mut create, mut verify) = (cloud.route(CREATE).await, cloud.route(BATCH).await);
    let key = Event::new(CREATE).key(cloud.admin).json(json!({})).send(&mut create).await.created();
    let checks = [7, 2]
        .map(|cost| json!({ "key": key["key"], "route": "GET /a\" id=9; ?hush", "cost": cost }));
    let asked = Event::new(BATCH).key(cloud.admin).json(json!({ "checks": checks }));
    let verdicts = asked.send(&mut verify).await.ok()["verdicts"].take();
    let line: Value =
        verify.log().lines().find(|it| it.contains("charges")).unwrap().parse().unwrap();
    let [id, tenant, first, second] =
        [&key["id"], &key["tenantId"], &verdicts[0]["chargeId"], &verdicts[1]["chargeId"]]
            .map(|it| it.as_str().unwrap());
    let charges = format!(r#"{id} {tenant} "GET /a\" id=9; " {first}=7 {second}=2"#);
    assert_eq!(json!(["checks", "cost", "charges"].map(|it| &line[it])), json!([2, 9, charges]));
}
