//! Keys that another system kept only as hashes.
//!
//! Such a key is stored as if its secret were the text `hash:<digest>`. No presented key can hold a colon, so a hash
//! opens nothing by itself.

use std::collections::BTreeSet;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256, Sha512};
use utoipa::ToSchema;

use crate::credentials::key::Key;
use crate::id::KeyId;
use crate::secrets::pepper::Ring;
use crate::secrets::secret::{ApiKey, KeyHint};
use crate::text::Invalid;

const SCHEMES: [HashScheme; 3] = [HashScheme::Sha256, HashScheme::Sha512, HashScheme::Sanctum];
const DJANGO_MARK: &str = "sha512$$";
/// How each salted hash starts, as crypt, PHP and Django write it.
const SALTED: [(&str, &[&str]); 4] = [
    ("bcrypt", &["$2a$", "$2b$", "$2x$", "$2y$", "bcrypt$", "bcrypt_sha256$"]),
    ("argon2", &["$argon2", "argon2$"]),
    ("pbkdf2", &["$pbkdf2", "pbkdf2_", "pbkdf2:"]),
    ("scrypt", &["$scrypt$", "scrypt$", "scrypt:"]),
];

/// `sha256` and `sha512` are of the whole key. `sanctum` is SHA-256 of what follows the key's first `|`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum HashScheme {
    Sha256,
    Sha512,
    Sanctum,
}

#[derive(Clone, Debug)]
pub struct KeyHash {
    pub scheme: HashScheme,
    /// What it is stored and found by, in place of the key.
    pub stand_in: ApiKey,
}

impl HashScheme {
    /// The stand-in that `key` has if it was imported under this scheme.
    pub fn stand_in(self, key: &ApiKey) -> ApiKey {
        ApiKey::standing_in_for(&self.digest(key.expose()))
    }

    /// The part of `key` that is its secret. A Sanctum token works behind any number.
    pub fn hashed_part(self, key: &ApiKey) -> &str {
        if self == Self::Sanctum { token_of(key.expose()) } else { key.expose() }
    }

    fn digest(self, key: &str) -> Vec<u8> {
        match self {
            Self::Sha256 => Sha256::digest(key).to_vec(),
            Self::Sha512 => Sha512::digest(key).to_vec(),
            Self::Sanctum => Sha256::digest(token_of(key)).to_vec(),
        }
    }

    fn decode(self, text: &str) -> Result<Vec<u8>, Invalid> {
        // PostgreSQL writes a binary column with `\x` in front.
        let hex = |text: &str| hex::decode(text.strip_prefix("\\x").unwrap_or(text)).ok();
        let base64 = || {
            let standard = text.trim_end_matches('=').replace('-', "+").replace('_', "/");
            BASE64_STANDARD_NO_PAD.decode(standard).ok()
        };
        let (bytes, length, form) = match self {
            Self::Sha256 => (
                hex(text).or_else(base64),
                32,
                "a sha256 hash: 64 hex digits, or base64 of 32 bytes",
            ),
            Self::Sha512 => (
                hex(text.strip_prefix(DJANGO_MARK).unwrap_or(text)),
                64,
                "a sha512 hash: 128 hex digits",
            ),
            Self::Sanctum => (hex(text), 32, "a sanctum hash: 64 hex digits"),
        };
        bytes.filter(|bytes| bytes.len() == length).ok_or_else(|| Invalid(format!("is not {form}")))
    }
}

impl FromStr for HashScheme {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().replace('-', "").as_str() {
            "sha256" => Ok(Self::Sha256),
            "sha512" => Ok(Self::Sha512),
            "sanctum" => Ok(Self::Sanctum),
            other => Err(match SALTED.iter().find(|(name, _)| other.starts_with(name)) {
                Some((name, _)) => salted(name),
                None => Invalid("must be sha256, sha512 or sanctum".to_owned()),
            }),
        }
    }
}

impl KeyHash {
    /// The message never repeats the text.
    pub fn parse(text: &str, scheme: Option<HashScheme>) -> Result<Self, Invalid> {
        if let Some(name) = salted_name(text) {
            return Err(salted(name));
        }
        let scheme = scheme.or(text.starts_with(DJANGO_MARK).then_some(HashScheme::Sha512));
        let scheme = scheme
            .ok_or_else(|| Invalid("needs a hashScheme: sha256, sha512 or sanctum".to_owned()))?;
        let digest = scheme.decode(text)?;
        if digest == scheme.digest("") {
            return Err(Invalid("is the hash of an empty key".to_owned()));
        }
        Ok(Self { scheme, stand_in: ApiKey::standing_in_for(&digest) })
    }

    pub fn is_of(&self, key: &ApiKey) -> bool {
        self.scheme.stand_in(key).expose() == self.stand_in.expose()
    }
}

/// Whether `text` has the form of a hash, as some real keys do too.
pub fn looks_like_a_hash(text: &str) -> bool {
    salted_name(text).is_some() || SCHEMES.iter().any(|scheme| scheme.decode(text).is_ok())
}

/// The ids that `key` would have if it had been imported by a hash, each once.
pub fn hash_ids(key: &ApiKey, ring: &Ring) -> Vec<KeyId> {
    distinct(SCHEMES.map(|scheme| ring.key_id(&scheme.stand_in(key))))
}

/// The ids to read when `key` is not stored under its own: those of its hashes, and those of the part after its `|`.
///
/// A `sanctum` hash accepts that part behind any number, so it would otherwise let a revoked key back in.
pub fn ids(key: &ApiKey, ring: &Ring) -> Vec<KeyId> {
    let token = key.expose().split_once('|').and_then(|(_, token)| ApiKey::presented(token));
    let of_token = token.iter().flat_map(|token| every_id(token, ring));
    distinct(hash_ids(key, ring).into_iter().chain(of_token))
}

/// Further ids to read where `key` has lost or changed the number that its record's prefix shows, as in `5|`.
///
/// They are those of the key with that number, which may have been revoked under another record. `found` has the
/// hint of each record that [`ids`] led to.
pub fn ids_as_issued<'a>(
    found: impl Iterator<Item = &'a KeyHint>,
    key: &ApiKey,
    ring: &Ring,
) -> Vec<KeyId> {
    let as_issued = |hint: &KeyHint| {
        let (number, _) = hint.prefix.split_once('|')?;
        ApiKey::presented(&format!("{number}|{}", token_of(key.expose())))
            .filter(|issued| issued.expose() != key.expose())
    };
    distinct(found.filter_map(as_issued).flat_map(|issued| every_id(&issued, ring)))
}

/// Every id but its own that the gate reads for `secret`, where that opens a `key` which was imported by its hash.
pub fn other_spellings(key: &Key, secret: &ApiKey, ring: &Ring) -> Vec<KeyId> {
    if key.hash_scheme.is_none() {
        return Vec::new();
    }
    let as_issued = ids_as_issued([&key.hint].into_iter(), secret, ring);
    let all = [vec![ring.key_id(secret)], ids(secret, ring), as_issued].concat();
    distinct(all.into_iter().filter(|id| *id != key.id))
}

/// The ids of `key` itself and of its hashes.
fn every_id(key: &ApiKey, ring: &Ring) -> Vec<KeyId> {
    [hash_ids(key, ring), vec![ring.key_id(key)]].concat()
}

fn distinct(ids: impl IntoIterator<Item = KeyId>) -> Vec<KeyId> {
    BTreeSet::from_iter(ids).into_iter().collect()
}

/// The part of a key that Sanctum hashes.
fn token_of(key: &str) -> &str {
    key.split_once('|').map_or(key, |(_, token)| token)
}

fn salted_name(text: &str) -> Option<&'static str> {
    let starts = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark));
    // A key that starts `pbkdf2_` is possible, but one of these always holds a dollar sign.
    SALTED.iter().find(|(_, marks)| starts(marks) && text.contains('$')).map(|(name, _)| *name)
}

fn salted(name: &str) -> Invalid {
    Invalid(format!(
        "{name} is a salted hash, by which no key can be looked up. Import the key itself when its client next sends it, or issue a new one"
    ))
}

#[cfg(test)]
mod tests {
    use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_salted_hash_is_refused_by_name() {
        for (text, name) in [
            ("$2y$10$abcdefghijklmnopqrstuv", "bcrypt"),
            ("$argon2id$v=19$m=65536,t=3,p=4$c2FsdA$aGFzaA", "argon2"),
            ("pbkdf2_sha256$600000$salt$aGFzaA==", "pbkdf2"),
        ] {
            assert!(
                KeyHash::parse(text, Some(HashScheme::Sha256)).unwrap_err().0.starts_with(name)
            );
            assert!(name.parse::<HashScheme>().unwrap_err().0.starts_with(name));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_written_form_leads_to_its_key_and_is_no_key_itself(start in r"([0-9]{1,3}\|)?", rest in r"[A-Za-z0-9|.]{12,40}") {
            let text = format!("{start}a{rest}");
            let (key, short, long) = (text.parse().unwrap(), Sha256::digest(&text), hex::encode(Sha512::digest(&text)));
            let token = text.split_once('|').map_or(&*text, |it| it.1);
            prop_assume!(!token.is_empty());
            for (scheme, written) in [
                (HashScheme::Sha256, hex::encode(short)),
                (HashScheme::Sha256, hex::encode_upper(short)),
                (HashScheme::Sha256, BASE64_STANDARD.encode(short)),
                (HashScheme::Sha256, BASE64_URL_SAFE_NO_PAD.encode(short)),
                (HashScheme::Sha512, format!("sha512$${long}")),
                (HashScheme::Sha512, long),
                (HashScheme::Sanctum, hex::encode(Sha256::digest(token))),
            ] {
                let hash = KeyHash::parse(&written, Some(scheme)).unwrap();
                prop_assert!(hash.is_of(&key) && !hash.is_of(&written.parse().unwrap()) && looks_like_a_hash(&written));
                prop_assert!(ApiKey::presented(hash.stand_in.expose()).is_none());
                prop_assert!(KeyHash::parse(&written[..written.len() - 3], Some(scheme)).is_err());
            }
        }
    }
}
