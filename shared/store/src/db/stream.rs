//! What Lambda brings from a table's stream.

use keyward_core::error::{Error, Result};
use serde::Deserialize;

use crate::db::item::Item;

/// An item as one write left it, in DynamoDB's JSON.
#[derive(Debug, Deserialize)]
pub struct Image(serde_dynamo::Item);

/// One write to an item, other than its deletion.
pub struct Written {
    pub image: Image,
    /// Whether the item did not exist before.
    pub is_new: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Invocation {
    records: Vec<Record>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Record {
    event_name: Option<String>,
    dynamodb: Images,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Images {
    new_image: Option<Image>,
}

/// The writes in an event from Lambda, in their order.
pub fn writes(event: &str) -> Result<impl Iterator<Item = Written> + use<>> {
    let Invocation { records } = serde_json::from_str(event)
        .map_err(|error| Error::internal(format!("the event is not from a stream: {error}")))?;
    Ok(records.into_iter().filter_map(|Record { event_name, dynamodb }| {
        let is_new = event_name.as_deref() == Some("INSERT");
        Some(Written { image: dynamodb.new_image?, is_new })
    }))
}

impl From<Image> for Item {
    fn from(image: Image) -> Self {
        image.0.into()
    }
}
