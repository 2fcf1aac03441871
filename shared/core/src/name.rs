//! Names, and other labels of one line.

use serde::{Deserialize, Deserializer};

use crate::checked_string;

pub const MAX_CHARACTERS: usize = 200;
/// Unicode's line and paragraph separators, which are not control characters.
const SEPARATORS: [char; 2] = ['\u{2028}', '\u{2029}'];

checked_string!(
    /// A label for people: 1 to 200 characters, on one line.
    #[schema(example = "Billing service")]
    Name,
    |text| {
        if text.trim().is_empty() || text.chars().count() > MAX_CHARACTERS {
            return Err(format!("must be 1 to {MAX_CHARACTERS} characters, not all blank"));
        }
        match is_one_line(text) {
            true => Ok(()),
            false => Err("must not hold control characters or line breaks".to_owned()),
        }
    }
);

pub(crate) fn is_one_line(text: &str) -> bool {
    !text.chars().any(|c| c.is_control() || SEPARATORS.contains(&c))
}

/// A field of names in a stored item. It must open even if input has since become stricter.
pub trait Stored: Sized {
    type Text: for<'de> Deserialize<'de>;

    fn unchecked(text: Self::Text) -> Self;
}

/// For `#[serde(deserialize_with)]`.
pub fn stored<'de, T: Stored, D: Deserializer<'de>>(field: D) -> Result<T, D::Error> {
    T::Text::deserialize(field).map(T::unchecked)
}

impl Stored for Name {
    type Text = String;

    fn unchecked(text: String) -> Self {
        Self(text)
    }
}

impl Stored for Option<Name> {
    type Text = Option<String>;

    fn unchecked(text: Option<String>) -> Self {
        text.map(Name)
    }
}

impl Stored for Vec<Name> {
    type Text = Vec<String>;

    fn unchecked(texts: Vec<String>) -> Self {
        texts.into_iter().map(Name).collect()
    }
}
