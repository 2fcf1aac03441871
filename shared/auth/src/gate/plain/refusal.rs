//! What a refusal leaves behind: a failure against the address, an audit entry, and a count for the key.

use std::collections::BTreeMap;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all, join3};
use keyward_core::audit::{AUTH_FAILED, AuditEntry, LOCKOUT_STARTED, Origin};
use keyward_core::credentials::key::Key;
use keyward_core::error::{Code, Error, Result};
use keyward_core::secrets::pepper::Ring;
use keyward_core::time::MINUTE;
use keyward_decide::{Decision, Denied, Presented};
use keyward_store::metering::refusals::Refused;

use super::strikes::Tally;
use super::{Batch, Check, Judgement};
use crate::billing_link;
use crate::caller::Refusal;
use crate::gate::reader::Reader;
use crate::limit_status::LimitStatus;
use crate::services::Services;

/// A write, with the checks that get a 503 if it fails.
type Job<'a> = (Vec<usize>, BoxFuture<'a, Result<()>>);

impl Batch<'_> {
    /// Gives back what is owed, and beside that records the refusals, with one write for each item. Gives them by their
    /// check. If a failure cannot be recorded the answer is a 503, since guessing must not go uncounted.
    pub(super) async fn refuse(
        &mut self,
        judgements: &[Result<Judgement>],
        reader: &mut Reader<'_>,
    ) -> BTreeMap<usize, Refusal> {
        let (services, checks, deadline, now) =
            (self.services, &self.checks, self.deadline, reader.now);
        let (mut refusals, mut over_limit) = (BTreeMap::new(), Vec::new());
        let (mut denials, mut compared) = (Vec::new(), vec![&[][..]; checks.len()]);
        for (at, judgement) in judgements.iter().enumerate() {
            let Ok(judgement @ Judgement { decision, debits }) = judgement else { continue };
            if let Err(denied) = &decision.verdict {
                compared[at] = denied.charges.as_deref().unwrap_or_default();
                denials.push((at, decision, denied));
            } else if !judgement.admits() {
                let status = LimitStatus::of(debits, true, now);
                let error = status.shortfall();
                over_limit.push((&debits[..], error.code));
                refusals.insert(at, Refusal::of(error, decision.identity.as_ref(), status));
            }
        }
        let errors =
            refusals.values().map(|it| &it.error).chain(denials.iter().map(|it| &it.2.error));
        let link = billing_link::find(services, errors);
        let mut jobs = audits(services, checks, &denials, &reader.facts.keyring.ring);
        for tally in self.strikes.0.values() {
            let failed = tally.new.iter().map(|(at, _)| at).chain(&tally.locked_out).copied();
            jobs.push((failed.collect(), strike(services, checks, tally).boxed()));
        }
        jobs.push((Vec::new(), services.store.note_over_limit(&over_limit, now).map(Ok).boxed()));

        let mut writes = Vec::new();
        for (failed, job) in jobs {
            writes
                .push(async move { deadline.wind_up(job).await.map_err(|error| (failed, error)) });
        }
        let comparing = async {
            let debits = deadline.wind_up(self.hold.compare_each(&compared).map(Ok)).await;
            _ = deadline.wind_up(self.hold.give_back_owed()).await;
            debits
        };
        let (written, debits, link) = join3(join_all(writes), comparing, link).await;
        for (at, Decision { identity, .. }, Denied { error, charges, .. }) in denials {
            let debits = debits.as_ref().and_then(|all| all[at].as_ref());
            let refusal = match (charges, debits) {
                (None, _) => error.clone().into(),
                (_, Err(fault)) => fault.clone().into(),
                (_, Ok(debits)) => Refusal::of(
                    error.clone(),
                    identity.as_ref(),
                    LimitStatus::of(debits, false, now),
                ),
            };
            refusals.insert(at, refusal);
        }
        for (failed, error) in written.into_iter().filter_map(Result::err) {
            for at in failed {
                refusals.entry(at).and_modify(|refusal| *refusal = error.clone().into());
            }
        }
        refusals.values_mut().for_each(|refusal| link.add_to(&mut refusal.error));
        // The next guess about these IP addresses should know of their locks.
        for tally in self.strikes.0.values() {
            for lockable in tally.new.iter().filter_map(|(at, _)| checks[*at].request.lockable) {
                reader.facts.locks.insert(lockable, Ok(tally.all.locked_until(lockable.1, now)));
            }
        }
        refusals
    }
}

/// Writes an IP address's failures, and an audit entry if they start a lock.
async fn strike(services: &Services, checks: &[Check<'_>], tally: &Tally) -> Result<()> {
    let Services { store, settings, .. } = services;
    let (failed, new): (Vec<_>, Vec<_>) =
        tally.new.iter().map(|(at, it)| (&checks[*at], it)).unzip();
    let Some(now) = failed.first().map(|check| check.request.now) else { return Ok(()) };
    let starts = store.record_failures(tally.address, &new, &tally.all, now).await?;
    for (check, starts_lock) in failed.into_iter().zip(starts) {
        if starts_lock {
            let entry = check.entry(LOCKOUT_STARTED, services);
            store.audit_failures(entry, 1, settings.audit_retention).await?;
        }
    }
    Ok(())
}

/// The audit entries for these denials, and the counts for their keys.
fn audits<'a>(
    services: &'a Services,
    checks: &[Check<'_>],
    denials: &[(usize, &Decision, &Denied)],
    ring: &Ring,
) -> Vec<Job<'a>> {
    let Services { store, settings, .. } = services;
    let (mut jobs, mut entries, mut keys) =
        (Vec::<Job<'_>>::new(), BTreeMap::new(), BTreeMap::new());
    for &(at, Decision { identity, named, .. }, Denied { error, .. }) in denials {
        // An entry would bring an erased customer's IP address back.
        if identity.as_ref().is_some_and(|it| it.tenant.is_erased()) {
            continue;
        }
        let key = named
            .as_deref()
            .filter(|it| !it.is_erased)
            .or(identity.as_ref().map(|identity| &**identity.key));
        match checks[at].audit_entry(error, key, ring, services) {
            Ok(None) => {}
            Ok(Some(entry)) => {
                if let Some(key) = &entry.key_id {
                    keys.entry(key.clone()).or_insert((0, entry.at)).0 += 1;
                }
                entries.entry(entry.id.clone()).or_insert((entry, Vec::new())).1.push(at);
            }
            Err(error) => jobs.push((vec![at], async { Err(error) }.boxed())),
        }
    }
    for (entry, failed) in entries.into_values() {
        let count = failed.len().try_into().unwrap_or(u32::MAX);
        jobs.push((failed, store.audit_failures(entry, count, settings.audit_retention).boxed()));
    }
    for (key, (count, now)) in keys {
        let counted = async move { store.count_refusals(&key, Refused::Failure, count, now).await };
        jobs.push((Vec::new(), counted.map(Ok).boxed()));
    }
    jobs
}

impl Check<'_> {
    /// Every 401 and 403 of a credential that was presented has one.
    fn audit_entry(
        &self,
        error: &Error,
        key: Option<&Key>,
        ring: &Ring,
        services: &Services,
    ) -> Result<Option<AuditEntry>> {
        if !matches!(error.code.status(), 401 | 403)
            || matches!(self.attempt.credential, Presented::Nothing)
        {
            return Ok(None);
        }
        let mut entry = self.entry(AUTH_FAILED, services);
        entry.subject = lacking(error);
        entry.code = Some(error.code.as_str().to_owned());
        entry.tenant_id = key.map(|key| key.tenant_id.clone());
        entry.key_id = key.map(|key| key.id.clone());
        let proven = match &self.attempt.credential {
            Presented::Signed(signed) => signed.proof.is_ok(),
            _ => error.code != Code::ApiKeyInvalid,
        };
        entry.actor = key.filter(|_| proven).map(|key| key.id.to_string());
        entry.set_person(key.filter(|_| proven).and_then(Key::holder));
        // Failures that fold together get the same id.
        let folded_by =
            serde_json::json!([entry.key_id, entry.ip, entry.code, self.request.now.floor(MINUTE)])
                .to_string();
        let id = format!("aud_{}", hex::encode(ring.tag("failure", folded_by.as_bytes())));
        entry.id = id.parse().map_err(Error::internal)?;
        Ok(Some(entry))
    }

    fn entry(&self, kind: &str, services: &Services) -> AuditEntry {
        let origin = Origin { address: self.attempt.address, ..self.attempt.origin.clone() };
        AuditEntry::new(kind, &origin, self.request.now, &services.random)
    }
}

/// The first ten scopes that a key lacked, with spaces between them, or the feature that its tier did.
fn lacking(error: &Error) -> Option<String> {
    let details = error.details.as_ref()?;
    let names = match details.get("missing") {
        Some(scopes) => scopes.as_array()?.as_slice(),
        None => std::slice::from_ref(details.get("feature")?),
    };
    let cut = |name: &str| name.chars().take(100).collect::<String>();
    Some(
        names
            .iter()
            .filter_map(|name| name.as_str().map(cut))
            .take(10)
            .collect::<Vec<_>>()
            .join(" "),
    )
}
