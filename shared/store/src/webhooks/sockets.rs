//! Open WebSocket connections: `TENANT#<id>`, `SOCKET#<connection>` to push to them, and
//! `SOCKET#<connection>` to find the tenant again, since a disconnect names only the connection.
//! `TENANT#<id>`, `LOGOUT#<device key>` marks a device that has logged out and may still have one.

use keyward_core::error::Result;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::time::{HOUR, Timestamp};
use serde::{Deserialize, Serialize};

use crate::db::item::{ItemKey, Record};
use crate::db::range::Range;
use crate::db::write::Write;
use crate::kinds::ItemKind;
use crate::{Store, Table, Transaction};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Connection {
    pub id: String,
    pub tenant_id: TenantId,
    pub device: KeyId,
    pub address: Option<String>,
    pub opened_at: Timestamp,
}

#[derive(Serialize, Deserialize)]
struct ById(Connection);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Logout {
    pub tenant_id: TenantId,
    pub device: KeyId,
    pub until: Timestamp,
}

impl Record for Logout {
    fn item_key(&self) -> ItemKey {
        logouts_of(&self.tenant_id).item(ItemKind::Logout, &self.device)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.until)
    }
}

impl Record for Connection {
    fn item_key(&self) -> ItemKey {
        of_tenant(&self.tenant_id).item(ItemKind::Socket, &self.id)
    }

    /// API Gateway ends a connection after two hours, and may never say so.
    fn gone_at(&self) -> Option<Timestamp> {
        Some(self.opened_at + HOUR * 2)
    }
}

impl Record for ById {
    fn item_key(&self) -> ItemKey {
        by_id(&self.0.id)
    }

    fn gone_at(&self) -> Option<Timestamp> {
        self.0.gone_at()
    }
}

impl Store {
    pub async fn connections(&self, tenant: &TenantId, now: Timestamp) -> Result<Vec<Connection>> {
        self.walk(of_tenant(tenant)).all(now).await
    }

    pub async fn recent_logouts(&self, tenant: &TenantId, now: Timestamp) -> Result<Vec<KeyId>> {
        let logouts: Vec<Logout> = self.walk(logouts_of(tenant)).all(now).await?;
        Ok(logouts.into_iter().map(|logout| logout.device).collect())
    }

    pub async fn forget_connection(&self, id: &str, now: Timestamp) -> Result<()> {
        let Some(connection) = self.get::<Connection>(by_id(id), now).await? else { return Ok(()) };
        let mut transaction = Transaction::from(Write::delete(by_id(id)));
        transaction.push(Write::delete(connection.item_key()));
        self.commit(transaction).await.map(drop)
    }
}

impl Transaction {
    pub fn connect(&mut self, connection: Connection) -> Result<()> {
        self.put(&connection)?;
        self.put(&ById(connection))
    }
}

fn of_tenant(tenant: &TenantId) -> Range {
    Range::of_tenant(Table::Webhooks, tenant, "SOCKET#")
}

fn logouts_of(tenant: &TenantId) -> Range {
    Range::of_tenant(Table::Webhooks, tenant, "LOGOUT#")
}

fn by_id(id: &str) -> ItemKey {
    ItemKey::root(ItemKind::SocketById, format!("SOCKET#{id}"))
}
