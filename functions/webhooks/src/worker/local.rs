//! The worker without a stream or queues: it asks the table what is due.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use keyward_core::error::Result;
use keyward_store::webhooks::{DeliveryTask, Due, SLOTS, Task};
use tokio::sync::RwLock;

use super::{Next, Worker, report};

const TICK: Duration = Duration::from_millis(250);
/// As many as Lambda takes from a queue at once.
const BATCH: usize = 10;

#[derive(Clone)]
pub struct Local {
    worker: Worker,
    /// Shared by the timer's attempts; held alone by `run_due`.
    running: Arc<RwLock<()>>,
}

impl Local {
    pub fn new(worker: Worker) -> Self {
        Self { worker, running: Arc::default() }
    }

    /// Starts what is due, four times a second, for ever.
    pub async fn run(self) {
        loop {
            let running = Arc::new(self.running.clone().read_owned().await);
            for batch in self.batches().await.inspect_err(report).unwrap_or_default() {
                let (worker, running) = (self.worker.clone(), running.clone());
                tokio::spawn(async move {
                    worker
                        .deliver(&batch)
                        .await
                        .iter()
                        .filter_map(|next| next.as_ref().err())
                        .for_each(report);
                    drop(running);
                });
            }
            drop(running);
            tokio::time::sleep(TICK).await;
        }
    }

    /// Waits for the attempts under way, calls `first`, and then works until nothing more is due.
    /// Moving the clock in `first` therefore cannot end a running attempt's lease.
    pub async fn run_due(&self, first: impl FnOnce()) -> Result<()> {
        let _alone = self.running.write().await;
        first();
        loop {
            let batches = self.batches().await?;
            let outcomes = join_all(batches.iter().map(|batch| self.worker.deliver(batch))).await;
            if outcomes
                .into_iter()
                .flatten()
                .collect::<Result<Vec<_>>>()?
                .iter()
                .all(|next| *next == Next::Busy)
            {
                return Ok(());
            }
        }
    }

    /// Does the quick tasks, and gives as many batches of deliveries as each tenant has slots for.
    async fn batches(&self) -> Result<Vec<Vec<DeliveryTask>>> {
        let mut due = self.due().await?;
        if due.iter().any(|task| !matches!(task, Task::Deliver(_))) {
            for task in &due {
                self.worker.do_at_once(task).await?;
            }
            due = self.due().await?;
        }
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for task in due {
            if let Task::Deliver(task) = task {
                groups.entry((task.tenant.clone(), task.priority)).or_default().push(task);
            }
        }
        Ok(groups
            .values()
            .flat_map(|tasks| tasks.chunks(BATCH).take(SLOTS))
            .map(<[_]>::to_vec)
            .collect())
    }

    async fn due(&self) -> Result<Vec<Task>> {
        let (store, now) = (&self.worker.services.store, self.worker.services.clock.now());
        let mut tasks = Vec::new();
        for shard in store.due(now) {
            tasks.extend(shard.all::<Due>(now).await?.into_iter().map(|due| due.task));
        }
        Ok(tasks)
    }
}
