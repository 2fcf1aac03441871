//! Erasing webhook secrets whose overlap has ended. They stopped working at that second already.

use keyward_core::error::Result;
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;
use keyward_store::webhooks::Task;

use super::Worker;

impl Worker {
    /// Goes through the whole line, since each rotation of the key copied its secrets. A dead key keeps none.
    pub async fn erase(&self, line: &KeyId, at: Timestamp) -> Result<()> {
        let (store, now) = (&self.services.store, self.services.clock.now());
        let mut next = Some(line.clone());
        while let Some(id) = &next {
            let Some(mut key) = store.any_key(id).await? else { break };
            // If the key has changed meanwhile, it is read again.
            if !key.webhook_secrets.erase(key.is_dead(now), now) || store.reseal(&key).await? {
                next = key.successor;
            }
        }
        store.finish_task(&Task::Erase { line: line.clone(), at }).await
    }
}
