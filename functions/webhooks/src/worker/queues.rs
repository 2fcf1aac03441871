//! The two SQS queues. A message is a pointer to a delivery and nothing more.

use std::time::Duration;

use aws_sdk_sqs::Client;
use keyward_core::error::{Error, Result};
use keyward_store::aws::{Aws, failure};
use keyward_store::webhooks::DeliveryTask;

pub struct Queues {
    client: Client,
    standard: String,
    priority: String,
}

impl Queues {
    pub fn new(aws: &Aws, standard_url: String, priority_url: String) -> Self {
        Self {
            client: Client::new(&aws.config_for("SQS")),
            standard: standard_url,
            priority: priority_url,
        }
    }

    pub(super) async fn send(&self, task: &DeliveryTask) -> Result<()> {
        let request = (self.client.send_message())
            .queue_url(self.url(task))
            // On a standard queue, a group makes SQS serve quiet tenants ahead of one with a backlog.
            .message_group_id(task.tenant.as_str())
            .message_body(serde_json::to_string(task).map_err(Error::internal)?);
        Box::pin(request.send()).await.map(drop).map_err(|error| failure("SendMessage", &error))
    }

    /// Hides a received message for `wait`. Sending a new one instead would count towards Lambda's loop detection.
    pub(super) async fn hide(
        &self,
        task: &DeliveryTask,
        receipt: &str,
        wait: Duration,
    ) -> Result<()> {
        let request = (self.client.change_message_visibility())
            .queue_url(self.url(task))
            .receipt_handle(receipt)
            .set_visibility_timeout(wait.as_secs().try_into().ok());
        Box::pin(request.send())
            .await
            .map(drop)
            .map_err(|error| failure("ChangeMessageVisibility", &error))
    }

    fn url(&self, task: &DeliveryTask) -> &str {
        if task.priority { &self.priority } else { &self.standard }
    }
}
