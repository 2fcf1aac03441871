//! Running operations as the operator, outside any request.

use keyward_auth::Services;
use keyward_core::audit::{Person, PersonName, PersonType};
use keyward_core::credentials::admin::AdminRole;
use keyward_core::error::{InField, Result};

use crate::credentials::keys::{self, MintedKey, NewKey};
use crate::work::{Actor, Work};

#[derive(Clone)]
pub struct Operator {
    services: Services,
    person: Option<Person>,
}

impl Operator {
    pub fn new(services: Services) -> Self {
        Self { services, person: None }
    }

    /// Names whoever runs the command in the audit log.
    pub fn run_by(self, name: Option<PersonName>) -> Self {
        Self { person: name.map(|name| Person { name, kind: PersonType::Command }), ..self }
    }

    pub fn services(&self) -> &Services {
        &self.services
    }

    /// Runs `operation` and commits what it stages.
    pub async fn run<T>(&self, operation: impl AsyncFn(&mut Work) -> Result<T>) -> Result<T> {
        let pattern = self.work();
        let mut attempts = pattern.attempts();
        loop {
            let mut work = attempts.next().await?;
            let outcome = operation(&mut work).await?;
            if work.commit().await? {
                return Ok(outcome);
            }
        }
    }

    /// For operations that only read, or that commit by themselves.
    pub fn work(&self) -> Work {
        Work::new(self.services.clone(), Actor::Operator).by(self.person.clone())
    }

    pub async fn create_admin_key(&self, name: &str, role: AdminRole) -> Result<MintedKey> {
        let new = NewKey { name: Some(name.parse().in_field("name")?), ..NewKey::default() };
        self.run(async move |work| keys::create_admin(work, new.clone(), role).await).await
    }

    pub async fn create_key(&self, new: NewKey) -> Result<MintedKey> {
        self.run(async move |work| keys::create(work, new.clone()).await).await
    }
}
