//! The columns of a CSV file, which are also the fields of a JSON line.

use keyward_core::secrets::secret::MIN_FOREIGN_KEY_LENGTH;
use keyward_core::text::quoted;

use super::Options;

/// Ours, by their names in the API, and then API Gateway's.
const KNOWN: &[&str] = &[
    KEY,
    HASH,
    SCHEME,
    "prefix",
    EXTERNAL_ID,
    "disabled",
    "name",
    "tier",
    "tenantId",
    "scopes",
    "ipAllowlist",
    "allowedOrigins",
    "rateLimit",
    "credits",
    REFILL_AMOUNT,
    REFILL_INTERVAL,
    REFILL_DAY,
    "expiresAt",
    "metadata",
    "webhookUrl",
    "enabled",
    "description",
    PLANS,
];
const ALIASES: &[(&str, &str)] = &[
    ("value", KEY),
    ("apikey", KEY),
    ("tenant", "tenantId"),
    ("hash", HASH),
    ("hashedkey", HASH),
    ("revoked", "disabled"),
    ("expirydate", "expiresAt"),
];
/// The rest of what API Gateway's `get-api-keys` gives. None of it limits a key.
const SKIPPED: &[&str] =
    &["id", "createddate", "lastupdateddate", "customerid", "stagekeys", "tags"];

pub const KEY: &str = "key";
pub const HASH: &str = "keyHash";
pub const SCHEME: &str = "hashScheme";
pub const EXTERNAL_ID: &str = "externalId";
pub const REFILL_AMOUNT: &str = "refillAmount";
pub const REFILL_INTERVAL: &str = "refillInterval";
pub const REFILL_DAY: &str = "refillDay";
pub const PLANS: &str = "usagePlanIds";

/// The known column of this name, whatever its case, spaces, hyphens and underscores.
pub fn known(name: &str) -> Option<&'static str> {
    let name = folded(name);
    let alias = || ALIASES.iter().find(|(alias, _)| *alias == name).map(|(_, column)| *column);
    KNOWN.iter().copied().find(|column| column.eq_ignore_ascii_case(&name)).or_else(alias)
}

/// The column that each name stands for; `None` where it is skipped.
///
/// An unknown one is refused: were `Active` or a misspelt `Enabled` skipped, disabled keys would come to life.
pub fn resolve<'a>(
    names: impl IntoIterator<Item = &'a str>,
    options: &Options,
) -> Result<Vec<Option<&'static str>>, String> {
    let (mut columns, mut skips_customers) = (Vec::new(), false);
    for (position, name) in (1..).zip(names) {
        let plain = folded(name);
        let names_tenants = options.tenant_column.as_ref().is_some_and(|it| folded(it) == plain);
        let ignored = options.ignored.iter().any(|ignored| folded(ignored) == plain);
        let skipped = name.is_empty() || SKIPPED.contains(&plain.as_str()) || ignored;
        skips_customers |= plain == "customerid" && !ignored && !names_tenants;
        columns.push(match if names_tenants { Some(EXTERNAL_ID) } else { known(name) } {
            _ if skipped && !names_tenants => None,
            Some(column) if columns.contains(&Some(column)) => return Err(format!("two columns stand for {column}. Remove one")),
            Some(column) => Some(column),
            None => {
                let words = name.len() < 20 && name.chars().all(|c| c.is_alphabetic() || " _-".contains(c));
                let harmless = words || name.len() < MIN_FOREIGN_KEY_LENGTH;
                let label = if harmless { quoted(name) } else { position.to_string() };
                return Err(format!("column {label} is unknown. Skip it with --ignore-column NAME, or rename it to one of: {}", KNOWN.join(", ")));
            }
        });
    }
    let has = |column| columns.contains(&Some(column));
    if options.tenant_column.is_some() && !has(EXTERNAL_ID) {
        return Err("lacks the column that --tenant-column names".to_owned());
    }
    // API Gateway's column of that name is not the customer, but its files hold no hashes.
    if skips_customers && has(HASH) && !has(EXTERNAL_ID) {
        return Err("has a column of customers. Give --tenant-column customerId, or --ignore-column customerId".to_owned());
    }
    Ok(columns)
}

fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
