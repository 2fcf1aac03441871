//! The pepper ring, and everything derived from it.
//!
//! A key is *found* by an id derived under the index key, which never rotates, and *checked* by an
//! HMAC under a numbered pepper. So a look-up is one read however long the ring is, and the same
//! key always maps to the same item, even after its pepper has been retired.

mod carried;
mod rotation;

use std::collections::BTreeMap;

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use hkdf::Hkdf;
use hmac::{Hmac, Mac};
use secrecy::{ExposeSecret, SecretBox, SecretString};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use subtle::ConstantTimeEq;

pub use self::carried::Unsealed;
pub use self::rotation::MAX_PEPPERS;
use crate::error::Error;
use crate::id::KeyId;
use crate::random::Random;
use crate::secrets::secret::ApiKey;
use crate::text::Invalid;
use crate::time::Timestamp;

const FORMAT: u32 = 1;
const MIN_SEED_LENGTH: usize = 32;
const NONCE_BYTES: usize = 12;

type Material = SecretBox<[u8; 32]>;

#[derive(Debug)]
pub struct Ring {
    index: Material,
    /// Never empty. The highest number is the one in use.
    peppers: BTreeMap<u32, Material>,
    created: BTreeMap<u32, Timestamp>,
}

/// A key's HMAC-SHA256 under one pepper, in hex.
#[derive(Clone, Serialize, Deserialize)]
pub struct PepperedDigest {
    pub pepper: u32,
    digest: String,
}

#[doc(hidden)]
#[deprecated = "use `PepperedDigest`"]
pub type Verifier = PepperedDigest;

/// A secret encrypted under one pepper: base64 of an AES-256-GCM nonce and ciphertext.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sealed {
    pub pepper: u32,
    data: String,
}

/// The secret's JSON. CloudFormation can generate only `seed`, from which the index key and pepper 1 derive.
#[derive(Serialize, Deserialize)]
struct Document {
    v: u32,
    #[serde(default, skip_serializing)]
    seed: Option<SecretString>,
    index: Option<String>,
    #[serde(default)]
    peppers: BTreeMap<u32, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    created: BTreeMap<u32, Timestamp>,
}

impl Ring {
    pub fn generate(random: &Random) -> Self {
        Self::from_seed(&random.bytes::<32>())
    }

    /// Messages never quote the text.
    pub fn from_json(text: &str) -> Result<Self, Invalid> {
        let bad = |why: &str| Invalid(format!("the pepper secret {why}"));
        let document: Document =
            serde_json::from_str(text).map_err(|_| bad("is not a pepper ring in JSON"))?;
        let decode = |text: &str| {
            let bytes = BASE64_STANDARD
                .decode(text)
                .ok()
                .and_then(|bytes| <[u8; 32]>::try_from(bytes).ok());
            bytes.map(material).ok_or_else(|| bad("holds a value that is not base64 of 32 bytes"))
        };
        match document {
            Document { v, .. } if v != FORMAT => {
                Err(bad("has a format that this version does not know"))
            }
            Document { seed: Some(seed), index: None, .. }
                if seed.expose_secret().len() >= MIN_SEED_LENGTH =>
            {
                Ok(Self::from_seed(seed.expose_secret().as_bytes()))
            }
            Document { seed: None, index: Some(index), peppers, created, .. }
                if !peppers.is_empty() =>
            {
                Ok(Self {
                    index: decode(&index)?,
                    peppers: peppers
                        .iter()
                        .map(|(number, text)| Ok((*number, decode(text)?)))
                        .collect::<Result<_, Invalid>>()?,
                    created,
                })
            }
            _ => Err(bad(
                "needs either a seed of at least 32 characters, or an index key and peppers",
            )),
        }
    }

    pub fn to_json(&self) -> SecretString {
        let encode = |material: &Material| BASE64_STANDARD.encode(material.expose_secret());
        let peppers =
            self.peppers.iter().map(|(number, pepper)| (*number, encode(pepper))).collect();
        serde_json::json!(Document {
            v: FORMAT,
            seed: None,
            index: Some(encode(&self.index)),
            peppers,
            created: self.created.clone()
        })
        .to_string()
        .into()
    }

    /// The number of the pepper that new keys and secrets are put under.
    pub fn newest(&self) -> u32 {
        self.peppers.last_key_value().map_or(0, |(number, _)| *number)
    }

    pub fn holds(&self, pepper: u32) -> bool {
        self.peppers.contains_key(&pepper)
    }

    pub fn has_retired(&self, pepper: u32) -> bool {
        pepper < self.newest() && !self.holds(pepper)
    }

    pub fn key_id(&self, key: &ApiKey) -> KeyId {
        KeyId::from_digest(&self.tag("key id", key.expose().as_bytes()))
    }

    pub fn public_key_id(&self, fingerprint: &[u8]) -> KeyId {
        KeyId::from_digest(&self.tag("public key id", fingerprint))
    }

    /// Tells this ring from any other, through every rotation. It is not secret.
    pub fn fingerprint(&self) -> String {
        hex::encode(self.tag("ring fingerprint", b""))
    }

    /// 128 bits that only this deployment can compute, and that rotation leaves alone.
    pub fn tag(&self, purpose: &str, message: &[u8]) -> [u8; 16] {
        let digest = hmac_sha256(self.index.expose_secret(), &[purpose.as_bytes(), b"\0", message]);
        std::array::from_fn(|at| digest[at])
    }

    /// `message` as text that anyone can read and nobody else can make. It is good only for this purpose and context.
    pub fn sign(&self, purpose: &str, context: &str, message: &[u8]) -> String {
        let tag = self.tag(purpose, &[context.as_bytes(), b"\0", message].concat());
        BASE64_URL_SAFE_NO_PAD.encode([&tag, message].concat())
    }

    /// The message that [`Ring::sign`] made `text` from, if it did.
    pub fn signed_message(&self, purpose: &str, context: &str, text: &str) -> Option<Vec<u8>> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
        let message = bytes.split_first_chunk::<16>()?.1;
        let genuine = self.sign(purpose, context, message).as_bytes().ct_eq(text.as_bytes());
        bool::from(genuine).then(|| message.to_vec())
    }

    pub fn peppered_digest(&self, key: &ApiKey) -> Result<PepperedDigest, Error> {
        let pepper = self.newest();
        Ok(PepperedDigest { pepper, digest: self.digest(pepper, key)? })
    }

    #[doc(hidden)]
    #[deprecated = "use `peppered_digest`"]
    pub fn verifier(&self, key: &ApiKey) -> Result<PepperedDigest, Error> {
        self.peppered_digest(key)
    }

    /// Compares in constant time. Fails if the digest's pepper is not in this ring.
    pub fn verify(&self, key: &ApiKey, stored: &PepperedDigest) -> Result<bool, Error> {
        Ok(self.digest(stored.pepper, key)?.as_bytes().ct_eq(stored.digest.as_bytes()).into())
    }

    /// Encrypts `plaintext`, bound to `owner` so that it cannot be moved to another item.
    pub fn seal(&self, plaintext: &str, owner: &str, random: &Random) -> Result<Sealed, Error> {
        let pepper = self.newest();
        let nonce = random.bytes::<NONCE_BYTES>();
        let payload = Payload { msg: plaintext.as_bytes(), aad: owner.as_bytes() };
        let ciphertext =
            self.cipher(pepper)?.encrypt(&nonce.into(), payload).map_err(Error::internal)?;
        Ok(Sealed { pepper, data: BASE64_STANDARD.encode([&nonce[..], &ciphertext].concat()) })
    }

    pub fn open(&self, sealed: &Sealed, owner: &str) -> Result<SecretString, Error> {
        let cipher = self.cipher(sealed.pepper)?;
        let plaintext = BASE64_STANDARD.decode(&sealed.data).ok().and_then(|bytes| {
            let (nonce, msg) = bytes.split_first_chunk::<NONCE_BYTES>()?;
            String::from_utf8(
                cipher.decrypt(&(*nonce).into(), Payload { msg, aad: owner.as_bytes() }).ok()?,
            )
            .ok()
        });
        plaintext
            .map(Into::into)
            .ok_or_else(|| Error::damaged(format!("a secret of {owner} does not decrypt")))
    }

    fn from_seed(seed: &[u8]) -> Self {
        Self {
            index: derive(None, seed, "keyward index"),
            peppers: BTreeMap::from([(1, derive(None, seed, "keyward pepper 1"))]),
            created: BTreeMap::new(),
        }
    }

    fn pepper(&self, number: u32) -> Result<&[u8; 32], Error> {
        let pepper = self.peppers.get(&number).map(ExposeSecret::expose_secret);
        pepper.ok_or_else(|| Error::unavailable(format!("pepper {number} is not in the ring")))
    }

    fn digest(&self, pepper: u32, key: &ApiKey) -> Result<String, Error> {
        Ok(hex::encode(hmac_sha256(self.pepper(pepper)?, &[key.expose().as_bytes()])))
    }

    fn cipher(&self, pepper: u32) -> Result<Aes256Gcm, Error> {
        Ok(Aes256Gcm::new(
            derive(None, self.pepper(pepper)?, "keyward sealing").expose_secret().into(),
        ))
    }
}

impl std::fmt::Debug for PepperedDigest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PepperedDigest").field("pepper", &self.pepper).finish_non_exhaustive()
    }
}

/// HMAC-SHA256 of `parts`, joined.
pub fn hmac_sha256(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    #[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
    let mut mac = <Hmac<Sha256> as hmac::KeyInit>::new_from_slice(key).expect("any key length");
    parts.iter().for_each(|part| mac.update(part));
    mac.finalize().into_bytes().into()
}

fn derive(salt: Option<&[u8]>, input: &[u8], purpose: &str) -> Material {
    let mut output = [0; 32];
    #[expect(clippy::expect_used, reason = "HKDF fails only past 8,160 bytes of output")]
    Hkdf::<Sha256>::new(salt, input).expand(purpose.as_bytes(), &mut output).expect("32 bytes");
    material(output)
}

fn material(bytes: [u8; 32]) -> Material {
    SecretBox::new(Box::new(bytes))
}

#[cfg(test)]
mod tests;
