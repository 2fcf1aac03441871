//! Erasing tenants, backing up, losing items and restoring them.

use keyward_auth::Services;
use keyward_backup::{Finding, Options, Outcome, Snapshot, Summary};
use keyward_manage::Operator;
use keyward_manage::tenants::erasure;
use keyward_store::db::item::{Item, ItemKey};
use keyward_store::db::write::Write;
use keyward_store::usage::changes::{Change, Image};
use keyward_store::usage::pages::notes_in;
use keyward_store::{ItemKind, Table, Transaction};
use serde_json::json;

use super::{Deployment, Function, Request};

#[derive(Debug)]
pub struct Restored {
    pub summary: Summary,
    pub listed: Vec<Finding>,
}

impl Restored {
    /// What is listed for a key, a tenant, an endpoint, a tier or a setting.
    pub fn outcome(&self, id: &str) -> Option<Outcome> {
        self.listed.iter().find(|it| it.id == id && it.noun != "meter").map(|it| it.outcome)
    }
}

impl Function {
    pub async fn try_backup(&self) -> anyhow::Result<Vec<u8>> {
        let (work, mut file) = (Operator::new(self.services.clone()).work(), Vec::new());
        keyward_backup::backup(&work, &mut file, |_| ()).await.map(|_| file)
    }

    pub async fn backup(&self) -> Vec<u8> {
        self.try_backup().await.unwrap()
    }

    pub async fn try_restore(&self, file: &[u8], options: Options) -> anyhow::Result<Restored> {
        let (work, mut listed) = (Operator::new(self.services.clone()).work(), Vec::new());
        let snapshot = Snapshot::of_file(&work, file, |_| ()).await?;
        let summary = keyward_backup::restore(&work, snapshot, options, |it| {
            listed.extend_from_slice(it.findings)
        });
        Ok(Restored { summary: summary.await?, listed })
    }

    pub async fn restore(&self, file: &[u8]) -> Restored {
        self.try_restore(file, Options::default()).await.unwrap()
    }

    /// Every item of every table, in order.
    pub async fn stored(&self) -> Vec<(ItemKey, Item)> {
        let mut all = Vec::new();
        for table in Table::ALL {
            let mut after = None;
            loop {
                let (items, next) = self.services.store.scan(*table, after.as_ref()).await.unwrap();
                all.extend(items.into_iter().map(|item| (ItemKey::of(*table, &item), item)));
                let Some(next) = next else { break };
                after = Some(next);
            }
        }
        all.sort_by(|a, b| a.0.cmp(&b.0));
        all
    }

    /// Deletes the items that `is_lost` picks.
    pub async fn lose(&self, mut is_lost: impl FnMut(&ItemKey) -> bool) {
        let lost: Vec<_> =
            self.stored().await.into_iter().map(|it| it.0).filter(|key| is_lost(key)).collect();
        for keys in lost.chunks(100) {
            let mut deletes = Transaction::default();
            keys.iter().for_each(|key| deletes.push(Write::delete(key.clone())));
            assert!(self.services.store.commit(deletes).await.unwrap());
        }
    }

    /// The items that hold `text`, in any case, with compressed notes opened.
    pub async fn holding(&self, text: &str) -> Vec<(ItemKind, String)> {
        let readable = |(key, item): (ItemKey, Item)| {
            let (kind, json) =
                (ItemKind::of(&key).unwrap(), json!(serde_dynamo::Item::from(item.clone())));
            let notes =
                match Change::try_from(serde_json::from_value::<Image>(json.clone()).unwrap()) {
                    Ok(Change::Meter(meter, _, Some(note))) => note.open(&meter).unwrap(),
                    _ if item.contains_key("notes") => notes_in(&item).unwrap(),
                    _ => Vec::new(),
                };
            (kind, format!("{json} {}", json!(notes)))
        };
        let all = self.stored().await.into_iter().map(readable);
        all.filter(|(_, it)| it.to_lowercase().contains(&text.to_lowercase())).collect()
    }
}

impl Deployment {
    pub fn erase(&self, tenant: &str) -> Request {
        self.as_admin(format!("DELETE /api/tenants/{tenant}?confirm={tenant}"))
    }

    /// Has the erasure worker do all that is due.
    pub async fn try_erasures(&self) -> keyward_core::error::Result<()> {
        let store = self.blueprint.store_for("ErasureWorker");
        erasure::run_due(&Services { store, ..self.services.clone() }).await
    }

    /// Moves the clock on until every erasure is due, and does them.
    pub async fn finish_erasures(&self) {
        self.clock.advance(erasure::SETTLING_TIME);
        self.try_erasures().await.unwrap();
    }
}
