//! One secret at start-up, and one `UpdateItem` a request. It checks nothing.

use aws_sdk_dynamodb::types::AttributeValue;
use lambda_http::{Error, Request, service_fn};

#[tokio::main]
async fn main() -> Result<(), Error> {
    let config = aws_config::load_defaults(aws_config::BehaviorVersion::latest()).await;
    let secrets = aws_sdk_secretsmanager::Client::new(&config);
    secrets.get_secret_value().secret_id("pepper").send().await?;
    let store = &aws_sdk_dynamodb::Client::new(&config);
    lambda_http::run(service_fn(|_: Request| async move {
        (store.update_item().table_name("keyward-Counters"))
            .key("pk", AttributeValue::S("FLOOR".to_owned()))
            .key("sk", AttributeValue::S("-".to_owned()))
            .update_expression("ADD requests :one")
            .expression_attribute_values(":one", AttributeValue::N("1".to_owned()))
            .send()
            .await?;
        Ok::<_, Error>("{}")
    }))
    .await
}
