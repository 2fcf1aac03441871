//! Makes a key of one row's fields. No message holds a value that could be a key.

use keyward_api::Json;
use keyward_core::error::{Error, InField, Result};
use keyward_core::json::Tree;
use keyward_core::secret::{ApiKey, MIN_FOREIGN_KEY_LENGTH};
use keyward_core::text::Invalid;
use keyward_core::tier::TierName;
use keyward_manage::keys::{ForeignKey, NewKey};
use serde_json::{Value, json};

use super::column::{KEY, PLANS};
use super::{Fields, Options, lines};
use crate::values;

pub fn read(fields: Fields, options: &Options) -> Result<ForeignKey, String> {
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

fn key(fields: Fields, options: &Options) -> Result<ForeignKey> {
    let mut row = Fields::new();
    for (column, value) in fields {
        let value = match value {
            Tree::Plain(Value::Null) => continue,
            Tree::Plain(Value::String(text)) => {
                typed(&column, lines::trim(&text)).in_field(&column)?
            }
            Tree::Plain(Value::Number(_)) | Tree::Digits(_) if column != KEY => {
                typed(&column, &value.to_string()).in_field(&column)?
            }
            value => value,
        };
        row.insert(column, value);
    }
    let secret = secret(row.remove(KEY).as_ref().map(Tree::as_str)).in_field(KEY)?;
    let mut flag = |column| match row.remove(column) {
        None => Ok(None),
        Some(Tree::Plain(Value::Bool(flag))) => Ok(Some(flag)),
        Some(_) => Err(Error::invalid(column, "must be true or false")),
    };
    let (enabled, disabled) = (flag("enabled")?, flag("disabled")?);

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
    if let Some((column, _)) =
        row.iter().find(|(_, value)| value.to_string().contains(secret.expose()))
    {
        let column = if column == "metadata" { "description or metadata" } else { column };
        return Err(Error::invalid(
            column,
            "holds the key itself, which would be stored in the clear",
        ));
    }

    let Json(mut settings) =
        Json::<NewKey>::from_bytes(Tree::Object(row).to_string().as_bytes()).map_err(by_column)?;
    if settings.tier.is_none() {
        settings.tier = tier_of(&plans, options).in_field(PLANS)?;
    }
    settings.tenant_id = settings.tenant_id.or_else(|| options.tenant.clone());
    Ok(ForeignKey { secret, disabled: enabled == Some(false) || disabled == Some(true), settings })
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
        "scopes" | "ipAllowlist" | PLANS => {
            let entries = text.split(|c: char| c.is_whitespace() || ",;".contains(c));
            entries.filter(|entry| !entry.is_empty()).collect()
        }
        "tier" => json!(text.to_lowercase()),
        "rateLimit" => json!(values::whole::<i64>(text)?),
        "credits" if text.starts_with('{') => return object(),
        "credits" => json!({ "remaining": values::whole::<i64>(text)? }),
        "expiresAt" => json!(values::time(text)?),
        "metadata" => return object(),
        "name" if text.is_empty() => Value::Null,
        _ => json!(text),
    }))
}

/// `cell` is `None` if there is none, and `Some(None)` if it is not text.
fn secret(cell: Option<Option<&str>>) -> Result<ApiKey, Invalid> {
    let refused = |why: &str| Err(Invalid(why.to_owned()));
    match cell {
        None => refused("is missing"),
        Some(None) => refused("must be a string"),
        Some(Some(text))
            if text.contains(['E', 'e']) && text.contains('+') && text.parse::<f64>().is_ok() =>
        {
            refused("a spreadsheet has rounded it to a number. Export the column as text")
        }
        Some(Some(text)) if text.starts_with(['"', '\'']) || text.starts_with("=\"") => {
            refused("starts with a stray quote. Remove the quotes, or any space before them")
        }
        Some(Some(text)) => text.parse(),
    }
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
