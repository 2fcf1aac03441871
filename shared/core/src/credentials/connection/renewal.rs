//! A connection's code and refresh tokens.

use secrecy::{ExposeSecret, SecretBox};

use crate::id::KeyId;
use crate::random::Random;
use crate::secrets::pepper::Ring;
use crate::secrets::secret::ApiKey;

const PURPOSE: &str = "renewal";
const CODE: &str = "kwa_";
const REFRESH_TOKEN: &str = "kwr_";

/// What a client trades for tokens, once: the connection's secret and a number, signed. The code is number 0.
///
/// Each follows from the one before, so a repeated refresh gets the same successor although none is stored.
#[derive(Debug)]
pub struct Renewal {
    secret: SecretBox<[u8; 32]>,
    pub number: u32,
}

impl Renewal {
    /// The code of a new connection.
    pub fn first(random: &Random) -> Self {
        Self { secret: SecretBox::new(Box::new(random.bytes())), number: 0 }
    }

    /// `None` unless this deployment made `text`.
    pub fn open(text: &str, ring: &Ring) -> Option<Self> {
        let (prefix, signed) = text.split_at_checked(CODE.len())?;
        let message = ring.signed_message(PURPOSE, prefix, signed)?;
        let (secret, number) = message.split_first_chunk()?;
        Some(Self {
            secret: SecretBox::new(Box::new(*secret)),
            number: u32::from_be_bytes(number.try_into().ok()?),
        })
    }

    pub fn text(&self, ring: &Ring) -> String {
        let prefix = if self.is_a_code() { CODE } else { REFRESH_TOKEN };
        let message = [&self.secret.expose_secret()[..], &self.number.to_be_bytes()].concat();
        format!("{prefix}{}", ring.sign(PURPOSE, prefix, &message))
    }

    pub fn successor(&self) -> Self {
        Self {
            secret: SecretBox::new(Box::new(*self.secret.expose_secret())),
            number: self.number.saturating_add(1),
        }
    }

    pub fn is_a_code(&self) -> bool {
        self.number == 0
    }

    pub fn connection_id(&self, ring: &Ring) -> KeyId {
        KeyId::from_digest(&ring.tag("connection id", self.secret.expose_secret()))
    }

    /// What the connection's access tokens are made with, as a key's are made with the key.
    pub fn secret(&self) -> ApiKey {
        ApiKey::standing_in_for(self.secret.expose_secret())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn only_the_very_text_that_was_made_opens(seed: u64, steps in 0..3_u32, at in 0..74_usize, put in "[a-zA-Z_é]{0,2}") {
            let (ring, first) = (Ring::generate(&Random::seeded(1)), Renewal::first(&Random::seeded(seed)));
            let (id, renewal) = (first.connection_id(&ring), (0..steps).fold(first, |it, _| it.successor()));
            let text = renewal.text(&ring);
            let opened = Renewal::open(&text, &ring).unwrap();
            prop_assert_eq!((opened.number, opened.connection_id(&ring)), (steps, id));
            let changed = format!("{}{put}{}", &text[..at], &text[at + 1..]);
            prop_assert_eq!(Renewal::open(&changed, &ring).is_some(), changed == text);
        }
    }
}
