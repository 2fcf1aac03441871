//! The usage worker's real binary.

use keyward_store::Table;
use serde_json::json;

use crate::harness::cloud::Cloud;
use crate::harness::{Stack, stream_event};

#[tokio::test]
async fn the_deployed_functions_copy_what_the_stream_brings() {
    let (stack, cloud) = (Stack::with_stream(&[]).await, Cloud::start().await);
    stack.admitted(&stack.key(json!({})).await, 2).await;
    let mut worker = cloud.function("UsageWorkerFunction", &[]).await.unwrap();
    let mut event = stream_event(&stack.take_changes());
    event["Records"].as_array_mut().unwrap().push(json!({ "eventName": "REMOVE", "dynamodb": {} }));
    worker.invoke(&event).await.unwrap();
    let stored = crate::harness::Items::new(cloud.engine.endpoint(), cloud.store.clone());
    let items = stored.all(Table::Usage).await;
    let having = |name| items.iter().find_map(|item| item.get(name)).unwrap();
    assert_eq!(having("d15")["S"], r#"{"":[2,2]}"#);
    assert!(having("notes")["B"].is_string());
    assert!(worker.invoke(&json!({ "sweep": true })).await.is_err());
}
