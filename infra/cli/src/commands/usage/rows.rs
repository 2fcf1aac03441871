//! The rows of a usage export.

use std::io;

use keyward_core::id::{KeyId, TenantId};
use keyward_core::tenants::Tenant;
use keyward_core::usage::Figures;
use keyward_core::usage::day::{Day, Days};
use serde::Serialize;

use crate::commands::export::Export;

pub const HEADER: &str = "id,tenantId,externalId,name,day,keyId,requests,credits,final";

/// Some figures, and what they cover.
pub struct Line {
    pub tenant: TenantId,
    pub days: Days,
    pub covers: Covers,
    pub figures: Figures,
}

pub enum Covers {
    Tenant,
    Day,
    Key(KeyId),
    Adjustments,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row<'a> {
    id: String,
    tenant_id: &'a TenantId,
    external_id: Option<String>,
    name: Option<String>,
    day: Option<Day>,
    key_id: Option<&'a KeyId>,
    requests: i64,
    credits: i64,
    #[serde(rename = "final")]
    is_final: bool,
}

impl Line {
    pub fn on(&self, day: Day, figures: Figures) -> Self {
        let days = Days { from: day, to: day };
        Self { tenant: self.tenant.clone(), days, covers: Covers::Day, figures }
    }

    pub fn write(&self, tenant: Option<&Tenant>, export: &mut Export) -> io::Result<()> {
        // That time is from before anything was read, so no row is called final too soon.
        let is_final = self.days.to.is_final(export.work.now);
        let external_id = tenant.and_then(|it| it.external_id.as_ref());
        let row = Row {
            id: self.id(is_final),
            tenant_id: &self.tenant,
            external_id: external_id.map(|it| export.text(it.as_str())),
            name: tenant.and_then(|it| it.name.as_ref()).map(|it| export.text(it.as_str())),
            day: matches!(self.covers, Covers::Day).then_some(self.days.to),
            key_id: if let Covers::Key(key) = &self.covers { Some(key) } else { None },
            requests: self.figures.requests,
            credits: self.figures.credits,
            is_final,
        };
        export.row(&row)
    }

    /// A row that may still change has another id, so that sending it by mistake does not shut out the final one.
    fn id(&self, is_final: bool) -> String {
        let Days { from, to } = self.days;
        let mut parts = vec![self.tenant.to_string(), from.to_string()];
        parts.extend((to != from).then(|| to.to_string()));
        match &self.covers {
            Covers::Key(key) => parts.push(key.to_string()),
            Covers::Adjustments => parts.push("adjustments".to_owned()),
            Covers::Tenant | Covers::Day => {}
        }
        parts.extend((!is_final).then(|| "open".to_owned()));
        parts.join(":")
    }
}
