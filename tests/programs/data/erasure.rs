//! Large tenants, erased by the real function and the real worker, which is killed on the way.

use std::time::{Duration, Instant};

use keyward_core::metering::note::Note;
use keyward_core::time::{Clock, DAY};
use keyward_store::Table;
use keyward_store::usage::pages::Book;
use serde_json::{Value, json};

use crate::harness::Items;
use crate::harness::cloud::Cloud;
use crate::harness::event::Event;

const ERASE: &str = "DELETE /api/tenants/{id}";
const MARK: &str = "Lovelace";
const PAGE: usize = 200;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_deployed_worker_goes_on_where_a_killed_one_stopped() {
    erase(600, 2_000).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "`make scale` runs it, optimised"]
async fn memory_does_not_grow_with_keys_or_records() {
    const SLACK_KIB: u64 = 4_096;
    let (small, large) = (erase(5_000, 100_000).await, erase(50_000, 1_000_000).await);
    assert!(large < small + SLACK_KIB, "{small} KiB, and then {large}");
}

/// Gives the most memory that a worker held, in KiB.
async fn erase(keys: usize, records: usize) -> u64 {
    let cloud = Cloud::start().await;
    let items = Items::new(cloud.engine.endpoint(), cloud.store.clone());
    let create = Event::new("POST /api/keys/create").key(cloud.admin).json(json!({ "name": MARK }));
    let key = create.send(&mut cloud.route("POST /api/keys/create").await).await.created();
    let (id, tenant) = (key["id"].as_str().unwrap(), key["tenantId"].as_str().unwrap());
    plant_keys(&items, id, keys).await;
    plant_records(&cloud, tenant, id, records).await;

    let request = Event::new(ERASE)
        .key(cloud.admin)
        .parameter("id", tenant)
        .query(&format!("confirm={tenant}"));
    request.send(&mut cloud.route(ERASE).await).await.data(202);
    // A deployed function's clock cannot be moved.
    let waiting = json!({
        "pk": { "S": "ERASURES" }, "sk": { "S": format!("TENANT#{tenant}") }, "v": { "N": "1" },
        "tenantId": { "S": tenant }, "since": { "N": "0" },
    });
    items.put(Table::Keys, waiting).await;

    let status = async || {
        json!(
            cloud.store.tenant_as_stored(&tenant.parse().unwrap()).await.unwrap().unwrap().erasure
        )["status"]
            .take()
    };
    let (started, mut peak, mut runs) = (Instant::now(), 0, 0);
    while status().await == "erasing" {
        // All but the first run as they do in a stack that has no reference APIs.
        let settings = [("KEYWARD_TABLE_REFERENCE", "")];
        let mut worker = cloud
            .function("ErasureWorkerFunction", &settings[..usize::from(runs > 0)])
            .await
            .unwrap();
        let saved = json!(cloud.store.sweep(Clock::system().now()).await.unwrap())["revision"]
            .as_u64()
            .unwrap();
        let has_got_on = async {
            while runs > 2
                || json!(cloud.store.sweep(Clock::system().now()).await.unwrap())["revision"]
                    .as_u64()
                    < Some(saved + 2)
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
                cloud.forget_calls();
            }
        };
        let event = json!({});
        tokio::select! {
            () = has_got_on => {}
            done = worker.invoke(&event) => drop(done.unwrap()),
        }
        (peak, runs) = (worker.peak_memory().max(peak), runs + 1);
    }
    println!(
        "{keys} keys and {records} records: {runs} runs, {:.0?}, {peak} KiB",
        started.elapsed()
    );
    assert!(runs > 1 && status().await == "erased");

    assert!(!items.dump().await.to_lowercase().contains(&MARK.to_lowercase()));
    let stored = items.all(Table::Keys).await;
    assert_eq!(stored.iter().filter(|item| item["state"]["S"] == "revoked").count(), keys);
    let notes = items.all(Table::Usage).await.into_iter().flat_map(|page| {
        let page: serde_dynamo::Item = serde_json::from_value(page).unwrap();
        keyward_store::usage::pages::notes_in(&page.into()).unwrap()
    });
    assert_eq!(notes.filter(|note| !note.describes_its_request()).count(), records);
    peak
}

/// Copies a key, with its prefix, its audit entry and its event, until there are `count`.
async fn plant_keys(items: &Items, id: &str, count: usize) {
    for table in [Table::Keys, Table::Audit, Table::Webhooks] {
        let patterns: Vec<_> = items
            .all(table)
            .await
            .iter()
            .map(Value::to_string)
            .filter(|it| it.contains(id))
            .collect();
        for start in (1..count).step_by(1_000) {
            let copy = |n: usize, pattern: &String| {
                let renamed = pattern.replace(id, &format!("key_{n:032x}"));
                renamed
                    .replace("aud_", &format!("aud_{n}"))
                    .replace("evt_", &format!("evt_{n}"))
                    .parse()
                    .unwrap()
            };
            let copies = (start..count.min(start + 1_000))
                .flat_map(|n| patterns.iter().map(move |it| copy(n, it)));
            items.put_all(table, &copies.collect::<Vec<_>>()).await;
        }
    }
}

async fn plant_records(cloud: &Cloud, tenant: &str, key: &str, count: usize) {
    let (book, now) = (Book::Charges(tenant.parse().unwrap()), Clock::system().now());
    for start in (0..count).step_by(PAGE) {
        let note = |n: usize| {
            let id = json!([
                (now - DAY).millis() + n as i64,
                format!("charge-{n:016}"),
                "~a.0",
                tenant,
                key
            ]);
            let details = json!({ "r": "GET /orders", "t": MARK, "p": "203.0.113.7" });
            serde_json::from_value::<Note>(
                json!([id, { "d": [{ "c": 1, "h": [0, ""] }, details] }]),
            )
            .unwrap()
        };
        let notes: Vec<_> = (start..start + PAGE).map(note).collect();
        for page in book.pages(&notes) {
            cloud.store.put_page(page, DAY * 90, now).await.unwrap();
        }
    }
}
