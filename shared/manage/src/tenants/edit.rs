//! Changing a stored tenant. Whatever fell due before the change is done first, and the two cannot cross.

use keyward_core::error::Result;
use keyward_core::id::TenantId;
use keyward_core::tenants::Tenant;
use keyward_core::tenants::schedule::Schedule;

use super::schedule::{Scheduled, catch_up};
use crate::Work;

pub(crate) struct Edit {
    pub tenant: Tenant,
    was: Tenant,
    schedule: Schedule,
}

impl Edit {
    /// This moves `work.now` on, if another function's clock has been further.
    pub async fn open(work: &mut Work, id: &TenantId) -> Result<Self> {
        let edit = Self::open_even_if_erased(work, id).await?;
        Ok(Self { tenant: edit.tenant.unless_erased()?, ..edit })
    }

    pub async fn open_even_if_erased(work: &mut Work, id: &TenantId) -> Result<Self> {
        super::check_stored(work, id).await?;
        let Scheduled { tenant, schedule, now } =
            catch_up(work, id, Schedule::next_before_a_change).await?;
        work.now = now;
        Ok(Self { was: tenant.clone(), tenant, schedule })
    }

    /// Stages the change, and gives the tenant as it will be.
    pub fn save(mut self, work: &mut Work) -> Result<Tenant> {
        self.tenant.packs.tidy(work.now);
        self.schedule.note_change(&self.was, &self.tenant, work.now);
        work.transaction.keep_terms(&self.was, &self.tenant, work.now)?;
        work.transaction.replace_tenant(&mut self.tenant)?;
        work.transaction.save_schedule(&mut self.schedule, &self.tenant)?;
        Ok(self.tenant)
    }
}
