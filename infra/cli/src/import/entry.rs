//! Makes a key of one row's fields. No message holds a value that could be a key.

use keyward_api::Json;
use keyward_core::credentials::key_hash::looks_like_a_hash;
use keyward_core::error::{Error, InField, Result};
use keyward_core::json::Tree;
use keyward_core::secrets::secret::MIN_FOREIGN_KEY_LENGTH;
use keyward_core::tenants::tier::TierName;
use keyward_core::text::Invalid;
use keyward_manage::credentials::keys::{ForeignKey, NewKey};
use serde_json::{Value, json};

use super::column::{
    EXTERNAL_ID, HASH, KEY, PLANS, REFILL_AMOUNT, REFILL_DAY, REFILL_INTERVAL, SCHEME,
};
use super::{Fields, Options, lines, refill};
use crate::values;

/// A row's key.
pub struct Entry {
    pub key: ForeignKey,
    /// How the key will differ from what the row describes.
    pub remark: Option<String>,
}

pub fn read(fields: Fields, options: &Options) -> Result<Entry, String> {
    key(fields, options).map_err(|error| without_values(&error.message))
}

/// Messages quote what they refuse, and in a row whose cells have slipped that is the key.
pub fn without_values(message: &str) -> String {
    let (mut shown, mut rest) = (String::new(), message);
    while let Some((before, after)) =
        [" '", " `"].iter().filter_map(|open| rest.find(open)).min().map(|at| rest.split_at(at + 2))
    {
        // Ours escape a quote inside the value. serde's do not, but end before a comma, which no key holds.
        let end = match before.ends_with('`') {
            true => after.find("`,").or_else(|| after.rfind('`')),
            false => {
                after.match_indices('\'').map(|(at, _)| at).find(|at| !after[..*at].ends_with('\\'))
            }
        };
        let (value, after) = after.split_at(end.unwrap_or(after.len()));
        shown.extend([before, if value.len() < MIN_FOREIGN_KEY_LENGTH { value } else { "…" }]);
        rest = after;
    }
    shown + rest
}

fn key(fields: Fields, options: &Options) -> Result<Entry> {
    let mut row = Fields::new();
    for (column, value) in fields {
        let value = match value {
            Tree::Plain(Value::Null) => continue,
            Tree::Plain(Value::String(text)) => {
                typed(&column, lines::trim(&text)).in_field(&column)?
            }
            Tree::Plain(Value::Number(_)) | Tree::Digits(_) if column != KEY && column != HASH => {
                typed(&column, &value.to_string()).in_field(&column)?
            }
            value => value,
        };
        row.insert(column, value);
    }
    row.retain(|_, value| *value != Tree::Plain(Value::Null));
    let text = |column| row.get(column).and_then(Tree::as_str).map(str::to_owned);
    let (secret, hash, external_id) = (text(KEY), text(HASH), text(EXTERNAL_ID));
    if options.hash_scheme.is_some() && secret.as_deref().is_some_and(looks_like_a_hash) {
        return Err(Error::invalid(KEY, "looks like a hash. Name that column keyHash"));
    }
    if let Some(scheme) = options.hash_scheme.filter(|_| hash.is_some()) {
        row.entry(SCHEME.to_owned()).or_insert(json!(scheme).into());
    }
    let has_tenant =
        external_id.is_some() || row.contains_key("tenantId") || options.tenant.is_some();
    if let Some(name) = options.tenant_column.as_ref().filter(|_| !has_tenant) {
        return Err(Error::invalid(
            name,
            "is empty. Name this key's customer, or give --tenant for such rows",
        ));
    }
    let mut foreign = ForeignKey::take_from(&mut row)?;
    match row.remove("enabled") {
        None | Some(Tree::Plain(Value::Bool(true))) => {}
        Some(Tree::Plain(Value::Bool(false))) => foreign.disabled = true,
        Some(_) => return Err(Error::invalid("enabled", "must be true or false")),
    }

    let remark = refill::move_into_credits(&mut row)?;

    let plans =
        row.get(PLANS).map(|it| serde_json::from_str::<Vec<String>>(&it.to_string())).transpose();
    let plans =
        plans.map_err(|_| Error::invalid(PLANS, "must be a list of ids"))?.unwrap_or_default();
    for column in ["description", PLANS] {
        if let Some(value) = row.remove(column) {
            match row.entry("metadata".to_owned()).or_insert(Tree::Object(Fields::new())) {
                Tree::Object(metadata) => metadata.insert(column.to_owned(), value),
                _ => return Err(Error::invalid("metadata", "must be a JSON object")),
            };
        }
    }
    let secret = secret.or(hash).unwrap_or_default();
    row.extend(external_id.map(|id| (EXTERNAL_ID.to_owned(), json!(id).into())));
    if let Some((column, _)) = row.iter().find(|(_, value)| value.to_string().contains(&secret)) {
        let column = if column == "metadata" { "description or metadata" } else { column };
        return Err(Error::invalid(
            column,
            "holds the key itself, which would be stored in the clear",
        ));
    }

    row.remove(EXTERNAL_ID);
    let Json(mut settings) =
        Json::<NewKey>::from_bytes(Tree::Object(row).to_string().as_bytes()).map_err(by_column)?;
    if settings.tier.is_none() {
        settings.tier = tier_of(&plans, options).in_field(PLANS)?;
    }
    if foreign.external_id.is_none() {
        settings.tenant_id = settings.tenant_id.or_else(|| options.tenant.clone());
    }
    Ok(Entry { key: ForeignKey { settings, ..foreign }, remark })
}

/// A path into a value is made of the file's own words, so only its column is kept.
fn by_column(error: Error) -> Error {
    let path =
        error.details.as_ref().and_then(|details| details["field"].as_str()).unwrap_or_default();
    let why = error.message.strip_prefix(path).unwrap_or_default().trim_start_matches(": ");
    Error::invalid(path.split(['.', '[']).next().unwrap_or_default(), why)
}

/// A cell's text as the API would take it.
fn typed(column: &str, text: &str) -> Result<Tree, Invalid> {
    let object = || Tree::parse(text).map_err(|_| Invalid("is not valid JSON".to_owned()));
    Ok(Tree::from(match column {
        "enabled" | "disabled" => match text.to_lowercase().as_str() {
            "true" | "t" | "yes" | "y" | "1" => json!(true),
            "false" | "f" | "no" | "n" | "0" => json!(false),
            _ => json!(text),
        },
        "scopes" | "ipAllowlist" | "allowedOrigins" | PLANS if text.starts_with('[') => {
            return object();
        }
        "scopes" | "ipAllowlist" | "allowedOrigins" | PLANS => {
            let entries = text.split(|c: char| c.is_whitespace() || ",;".contains(c));
            entries.filter(|entry| !entry.is_empty()).collect()
        }
        REFILL_AMOUNT | REFILL_INTERVAL | REFILL_DAY if text.is_empty() => Value::Null,
        "tier" | REFILL_INTERVAL => json!(text.to_lowercase()),
        "rateLimit" | REFILL_AMOUNT | REFILL_DAY => json!(values::whole::<i64>(text)?),
        "credits" if text.starts_with('{') => return object(),
        "credits" => json!({ "remaining": values::whole::<i64>(text)? }),
        "expiresAt" => json!(values::time(text)?),
        "metadata" => return object(),
        "name" | "prefix" | SCHEME | EXTERNAL_ID if text.is_empty() => Value::Null,
        // The first would put unrelated customers in one tenant, and the second one customer in two.
        EXTERNAL_ID if stands_for_nothing(text) => {
            return Err(Invalid("is a word for no value. Leave the cell empty".to_owned()));
        }
        EXTERNAL_ID if text.contains('.') && values::whole::<i64>(text).is_ok() => {
            return Err(Invalid(
                "has been written as a decimal number. Export the column as text".to_owned(),
            ));
        }
        KEY if !text.is_empty() && text.chars().all(|c| "-=_+|".contains(c)) => {
            return Err(Invalid("is a table's ruled line. Export the keys as CSV".to_owned()));
        }
        KEY | HASH | EXTERNAL_ID | "prefix" => json!(unmangled(text)?),
        _ => json!(text),
    }))
}

/// Whether a database, a script or a spreadsheet wrote `text` in place of a value.
fn stands_for_nothing(text: &str) -> bool {
    const WORDS: [&str; 10] =
        ["null", "none", "nil", "nan", "n/a", "#n/a", "#nv", "\\n", "undefined", "-"];
    let word = text.trim_matches(['(', ')', '<', '>', '[', ']']).to_lowercase();
    let is_failed_formula = text.starts_with('#') && text.ends_with(['!', '?', '#']);
    WORDS.contains(&word.as_str()) || is_failed_formula
}

/// For a cell of which every character counts.
fn unmangled(text: &str) -> Result<&str, Invalid> {
    let why =
        if text.contains(['E', 'e']) && text.contains(['+', '.']) && text.parse::<f64>().is_ok() {
            "a spreadsheet has rounded it to a number. Export the column as text"
        } else if text.starts_with(['"', '\'']) || text.starts_with("=\"") {
            "starts with a stray quote. Remove the quotes, or any space before them"
        } else {
            return Ok(text);
        };
    Err(Invalid(why.to_owned()))
}

fn tier_of(plans: &[String], options: &Options) -> Result<Option<TierName>, Invalid> {
    let mut tiers = options.plans.iter().filter(|(id, _)| plans.contains(id)).map(|(_, tier)| tier);
    match tiers.next() {
        Some(tier) if tiers.all(|other| other == tier) => Ok(Some(tier.clone())),
        Some(_) => {
            Err(Invalid("its plans stand for different tiers. Give this row a tier".to_owned()))
        }
        None if !options.plans.is_empty() && options.tier.is_none() => Err(Invalid(
            "no --plan covers this key. Add one, or give --tier for the rest".to_owned(),
        )),
        None => Ok(options.tier.clone()),
    }
}
