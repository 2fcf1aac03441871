//! The person behind a credential or a command.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::checked_string;

checked_string!(
    /// A name for a person, such as an email address: 1 to 255 characters, on one line.
    #[schema(example = "dana@example.com")]
    PersonName,
    crate::fields::check_foreign_id
);

/// Who gave a person's name: the identity provider for `staff`, a portal link's `user` for `portal`, and AWS or the
/// operating system for `command`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum PersonType {
    Staff,
    Portal,
    Command,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Person {
    pub name: PersonName,
    #[serde(rename = "type")]
    pub kind: PersonType,
}

impl PersonName {
    /// Whether a search for `other` finds this name. Email addresses are typed in either case.
    pub fn matches(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}
