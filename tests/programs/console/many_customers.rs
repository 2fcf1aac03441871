//! How long the console's lists take with 10,000 customers, of whom the filters want only the oldest.

use std::time::Instant;

use keyward_store::Table;
use serde_json::json;

use crate::harness::Stack;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "`make scale` runs it, optimised"]
async fn a_filter_finds_one_customer_among_ten_thousand() {
    let stack = Stack::start().await;
    let oldest = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 1 }])).await;
    stack.verdict(&oldest, json!({})).await;
    stack.patch_tenant(&oldest.tenant, json!({ "paymentRequired": true })).await;
    stack.advance(1);
    let pattern = stack.tenant(json!({ "name": "Acme", "tier": "plan" })).await;
    let item = stack.items.find(Table::Keys, &pattern).await.to_string();
    let copy = |n: u32| item.replace(&pattern, &format!("ten_{n:020}")).parse().unwrap();
    stack.items.put_all(Table::Keys, &(2..10_000).map(copy).collect::<Vec<_>>()).await;

    for query in ["", "tier=plan"] {
        let started = Instant::now();
        let page = stack.as_admin(format!("GET /api/tenants?limit=25&{query}")).await.ok();
        println!("the first page of ?{query}: {:.0?}", started.elapsed());
        assert_eq!(page["tenants"].as_array().unwrap().len(), 25);
    }
    for query in ["status=unpaid", "nearLimit=true"] {
        let started = Instant::now();
        let pages = stack
            .pages("tenants", |cursor: &str| {
                stack.as_admin(format!("GET /api/tenants?{query}&{cursor}"))
            })
            .await;
        println!("all {} pages of ?{query}: {:.0?}", pages.len(), started.elapsed());
        assert_eq!(
            pages.concat().iter().map(|it| &it["id"]).collect::<Vec<_>>(),
            [&json!(oldest.tenant)]
        );
    }
}
