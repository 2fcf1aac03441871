//! What identifies and describes one billed request.

use crate::address::Address;
use crate::checked_string;
use crate::random::Random;

const MAX_ROUTE_BYTES: usize = 100;
const MAX_TAG_BYTES: usize = 64;

checked_string!(
    /// The id of a charge: 16 to 36 letters, digits, `_` and `-`.
    #[schema(example = "x7Kq2mVb9RtLw4Zc")]
    ChargeId,
    |text| {
        let is_allowed = |b: u8| b.is_ascii_alphanumeric() || b == b'_' || b == b'-';
        // The message leaves the text out, since it may be a key.
        match (16..=36).contains(&text.len()) && text.bytes().all(is_allowed) {
            true => Ok(()),
            false => Err("must be 16 to 36 letters, digits, _ and -, made at random".to_owned()),
        }
    }
);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    /// Keyward's own id for the request. Unlike one that a caller gives, it is never used twice.
    pub id: ChargeId,
    pub given_id: Option<ChargeId>,
    pub route: Option<String>,
    pub tag: Option<String>,
    pub ip: Option<Address>,
}

impl ChargeId {
    /// Random ids for requests that arrived together. Each 256 differ only at the end, so that their notes pack well.
    pub fn series(random: &Random) -> impl Iterator<Item = Self> {
        std::iter::repeat_with(|| (random.base62(14), random.bytes::<1>())).flat_map(
            |(stem, [first])| {
                (0..=u8::MAX).map(move |at| Self(format!("{stem}{:02x}", first.wrapping_add(at))))
            },
        )
    }
}

impl Label {
    /// The id that users know the request by.
    pub fn charge_id(&self) -> &ChargeId {
        self.given_id.as_ref().unwrap_or(&self.id)
    }
}

/// A route as a record holds it.
pub fn cut_route(route: &str) -> Option<String> {
    cut(route, MAX_ROUTE_BYTES)
}

/// A tag as a record holds it.
pub fn cut_tag(tag: &str) -> Option<String> {
    cut(tag, MAX_TAG_BYTES)
}

fn cut(text: &str, bytes: usize) -> Option<String> {
    (!text.is_empty()).then(|| text[..text.floor_char_boundary(bytes)].to_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_tag_is_cut_between_characters_and_no_shorter_than_it_must_be(text in "[aé€🚀]{1,70}") {
            let tag = cut_tag(&text).unwrap();
            prop_assert!(text.starts_with(&tag) && tag.len() <= 64);
            prop_assert!(tag == text || tag.len() > 60);
        }

        #[test]
        fn an_id_is_16_to_36_safe_characters(text in "[a-zA-Z0-9_-]{10,40}[ #é~]?") {
            let is_sound = (16..=36).contains(&text.len()) && !text.contains([' ', '#', 'é', '~']);
            prop_assert_eq!(text.parse::<ChargeId>().is_ok(), is_sound);
        }
    }
}
