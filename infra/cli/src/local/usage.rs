//! Feeds the usage worker from the embedded engine's stream, as Lambda does from DynamoDB's.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use keyward_auth::Services;
use keyward_manage::metering::alerts;
use keyward_manage::usage::worker::UsageWorker;
use tokio::sync::{Mutex, MutexGuard};

use super::Stream;

const TICK: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub struct UsageFeed(Arc<Mutex<Fed>>);

pub struct Fed {
    stream: Stream,
    worker: UsageWorker,
}

impl UsageFeed {
    pub fn open(database: &Path, services: Services) -> Result<Self> {
        let (stream, worker) =
            (Stream::open(database)?, UsageWorker::new(services, alerts::BRIEFLY));
        Ok(Self(Arc::new(Mutex::new(Fed { stream, worker }))))
    }

    pub async fn run(self) {
        loop {
            if let Err(error) = self.catch_up().await {
                tracing::error!(%error, "usage will be copied again");
            }
            tokio::time::sleep(TICK).await;
        }
    }

    /// Handles all that has been written so far. The worker then rests for as long as the result is kept.
    pub async fn catch_up(&self) -> Result<MutexGuard<'_, Fed>> {
        let fed = self.0.lock().await;
        // Each pass takes the changes that the one before made. A refund by id takes three, and finishing one a fourth.
        for _ in 0..4 {
            let end = fed.stream.end()?;
            while let Some(records) = fed.stream.read(end)? {
                let images = records.images.iter().map(|image| serde_json::from_str(image));
                fed.worker.handle(images.collect::<Result<_, _>>()?).await?;
                fed.stream.remove(&records)?;
            }
        }
        Ok(fed)
    }
}
