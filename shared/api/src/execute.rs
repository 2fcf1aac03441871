//! Running an admitted request's handler and committing what it staged, once for each idempotency key.

use std::sync::Arc;
use std::time::Duration;

use http::Response;
use keyward_auth::idempotency::{self, Claim, Fingerprint, IdempotencyKey, OfAnotherKey};
use keyward_auth::{Admission, Gate, render};
use keyward_core::audit::Origin;
use keyward_core::error::{Error, Result};
use keyward_core::json::Tree;
use keyward_manage::{Actor, Work};
use serde_json::Value;

use crate::call::ClientOutcomes;
use crate::gateway::Request;
use crate::route::Route;

pub struct Execution<'a> {
    pub route: &'a Route,
    pub gate: &'a Gate,
    pub origin: &'a Origin,
    pub request: Arc<Request>,
    pub admission: Option<&'a Admission>,
}

impl Execution<'_> {
    /// The handler runs from the start again each time that its transaction loses a race.
    pub async fn run(
        &self,
        key: Option<&IdempotencyKey>,
        mut clients: ClientOutcomes,
    ) -> Result<Response<String>> {
        let claim = key.and_then(|key| self.claim(key));
        let caller = self.admission.and_then(|admission| admission.caller.clone());
        let pattern =
            Work::new(self.gate.services().clone(), caller.map_or(Actor::Nobody, Actor::Caller))
                .for_request(
                    self.origin.clone(),
                    self.admission.map(|admission| admission.keyring.clone()),
                );
        let mut attempts = pattern.attempts();
        loop {
            let work = attempts.next().await?;
            // Also after a lost race, since what was lost may have been the lease.
            if let Some((claim, admission)) = claim.as_ref().zip(self.admission)
                && let Some(replay) = claim.take_waiving_credits(self.gate, admission).await?
            {
                return self.if_permitted(replay, work).await;
            }
            let (outcome, mut work) = match (self.route.run)(
                work,
                self.request.clone(),
                self.gate.clone(),
                std::mem::take(&mut clients),
            )
            .await
            {
                Ok((response, work)) => (Ok(response), work),
                Err(error) => (Err(error), pattern.fresh()),
            };
            if let Some(claim) = &claim {
                self.end_claim(claim, &outcome, &mut work)?;
            }
            if work.commit().await? {
                return outcome;
            }
        }
    }

    /// Gives the replay, unless this caller could not have made the request. Only a handler knows all that an admin's
    /// role forbids, so for another key's replay it is run, and what it stages is dropped.
    async fn if_permitted(&self, replay: Response<String>, work: Work) -> Result<Response<String>> {
        let role = work.caller()?.key().admin_role();
        if replay.extensions().get::<OfAnotherKey>().is_none()
            || role.is_none_or(|it| it.is_owner())
        {
            return Ok(replay);
        }
        match (self.route.run)(work, self.request.clone(), self.gate.clone(), Vec::new()).await {
            Err(error) if matches!(error.code.status(), 403 | 500..) => Err(error),
            _ => Ok(replay),
        }
    }

    fn claim(&self, key: &IdempotencyKey) -> Option<Claim> {
        let Request { method, path, query, body, .. } = &*self.request;
        // No run can outlast its function's time-out.
        let lease = Duration::from_secs(self.route.timeout_seconds().into());
        Claim::new(
            self.gate.services(),
            self.admission?,
            key,
            &Fingerprint { method, path, query, body },
            lease,
            self.route.spec.personal,
        )
    }

    /// Stages the end of the claim beside the effect.
    fn end_claim(
        &self,
        claim: &Claim,
        outcome: &Result<Response<String>>,
        work: &mut Work,
    ) -> Result<()> {
        let write = match outcome {
            Ok(response) => claim
                .finish(response, without_secrets(response.body(), self.route.spec.secrets)?)?,
            // The store may be what failed, so the lease is left to run out.
            Err(error) if error.code.status() >= 500 => return Ok(()),
            Err(error) if !idempotency::is_worth_storing(error.code.status()) => claim.release()?,
            Err(error) => {
                let id = self.origin.request_id.as_deref().unwrap_or_default();
                let response =
                    render::error(error, work.services.settings.error_style, self.route.path(), id);
                claim.finish(&response, response.body().clone())?
            }
        };
        work.transaction.push(write);
        Ok(())
    }
}

fn without_secrets(body: &str, pointers: &[&str]) -> Result<String> {
    if pointers.is_empty() {
        return Ok(body.to_owned());
    }
    let mut body = Tree::parse_stored(body).map_err(Error::internal)?;
    for pointer in pointers {
        blank(&mut body, &format!("data{pointer}").split('/').collect::<Vec<_>>());
    }
    Ok(body.to_string())
}

fn blank(value: &mut Tree, path: &[&str]) {
    match (value, path) {
        (secret, []) => *secret = Value::Null.into(),
        (Tree::Array(list), ["*", rest @ ..]) => list.iter_mut().for_each(|it| blank(it, rest)),
        (Tree::Object(members), [name, rest @ ..]) => {
            members.get_mut(*name).into_iter().for_each(|it| blank(it, rest));
        }
        _ => {}
    }
}
