//! Reading every key from the table itself, for decisions that an index's lag would make unsafe.

use aws_sdk_dynamodb::Config;
use keyward_core::error::Result;
use keyward_core::key::Key;

use crate::attributes::{PARTITION_KEY, SORT_KEY};
use crate::aws::failure;
use crate::item::text;
use crate::write::Placeholders;
use crate::{Action, Grant, Store, Table, keys, vault};

const PAGE: i32 = 250;

impl Store {
    /// Visits every key written before the call, one page in memory at a time. One that does not parse comes as `damaged`.
    pub async fn scan_keys(&self, mut visit: impl FnMut(Key)) -> Result<()> {
        let mut words = Placeholders::default();
        let keys_only = format!(
            "begins_with({}, {}) AND {} = {}",
            words.name(PARTITION_KEY),
            words.value(text("KEY#")),
            words.name(SORT_KEY),
            words.value(text("-")),
        );
        let mut start = None;
        loop {
            let request = (self.client(Grant::new(Table::Keys, Action::Scan))?.scan())
                .table_name(self.table_name(Table::Keys))
                .consistent_read(true)
                .filter_expression(&keys_only)
                .set_expression_attribute_names(words.names())
                .set_expression_attribute_values(words.values())
                .limit(PAGE)
                .set_exclusive_start_key(start)
                .customize()
                .config_override(Config::builder().timeout_config(vault::unhurried()));
            let reply = Box::pin(request.send()).await.map_err(|error| failure("Scan", &error))?;
            for item in reply.items.unwrap_or_default() {
                visit(keys::salvage(item)?);
            }
            start = reply.last_evaluated_key.filter(|key| !key.is_empty());
            if start.is_none() {
                return Ok(());
            }
        }
    }
}
