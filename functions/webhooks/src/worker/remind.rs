//! `key.expiring` and `tenant.expiring`

use keyward_core::error::Result;
use keyward_manage::Work;
use keyward_store::webhooks::{Expiring, Reminder};

use super::Worker;

impl Worker {
    pub(super) async fn remind(&self, reminder: &Reminder) -> Result<()> {
        let mut work = self.work();
        if work.now < reminder.end && !work.store().was_reminded(reminder, work.now).await? {
            announce(&mut work, reminder).await?;
        }
        if !work.transaction.is_empty() {
            work.transaction.mark_reminded(reminder, work.now)?;
        }
        work.transaction.end_reminder(reminder);
        // If it loses, another worker has done it, or the end has been moved.
        work.commit().await.map(drop)
    }
}

/// Stages the event, if the end still stands.
async fn announce(work: &mut Work, Reminder { about, end }: &Reminder) -> Result<()> {
    match about {
        Expiring::Key(id) => match work.store().any_key(id).await? {
            Some(key) if key.is_current(work.now) && key.policy.expires_at == Some(*end) => {
                let erased = work.store().erased_among([&key.tenant_id].into()).await?;
                if erased.is_empty() {
                    work.publish_about_key("key.expiring", &key)
                } else {
                    Ok(())
                }
            }
            _ => Ok(()),
        },
        Expiring::Tenant(id) => {
            let found = work.store().tenant(id, work.now).await?;
            let standing = found.filter(|it| it.expires_at == Some(*end));
            standing.map_or(Ok(()), |tenant| work.publish_end("tenant.expiring", &tenant))
        }
    }
}
