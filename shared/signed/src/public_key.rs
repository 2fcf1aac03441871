//! Public keys. Every spelling of one key has the same fingerprint.

use alloy_primitives::Address;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use keyward_core::error::{Error, InField, Result};
use keyward_core::text::from_base64;
use p256::pkcs8::DecodePublicKey;

use crate::{refused, wallet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignatureType {
    Ed25519 = 0,
    Secp256k1 = 1,
    Passkey = 2,
}

#[derive(Clone, Debug)]
pub enum PublicKey {
    Ed25519(Box<ed25519_dalek::VerifyingKey>),
    Wallet(Address),
    Passkey(Box<p256::ecdsa::VerifyingKey>),
}

impl SignatureType {
    pub fn from_number(number: u64) -> Result<Self> {
        let found = [Self::Ed25519, Self::Secp256k1, Self::Passkey]
            .into_iter()
            .find(|kind| *kind as u64 == number);
        found.ok_or_else(|| {
            Error::invalid("signature_type", "must be 0 (Ed25519), 1 (EIP-712) or 2 (passkey)")
        })
    }
}

impl PublicKey {
    /// `text` is standard base64, and came from `field`.
    pub fn parse(kind: SignatureType, field: &str, text: &str) -> Result<Self> {
        let bytes = from_base64(text).in_field(field)?;
        let (key, expected) = match kind {
            SignatureType::Ed25519 => {
                let key = ed25519_dalek::VerifyingKey::try_from(&bytes[..])
                    .ok()
                    .filter(|key| !key.is_weak());
                (
                    key.map(|key| Self::Ed25519(key.into())),
                    "a 32-byte Ed25519 public key that is not of small order",
                )
            }
            SignatureType::Secp256k1 => {
                let point = || {
                    k256::ecdsa::VerifyingKey::from_sec1_bytes(&bytes)
                        .ok()
                        .map(|key| wallet::address(&key))
                };
                (
                    Address::try_from(&bytes[..]).ok().or_else(point).map(Self::Wallet),
                    "a secp256k1 point in SEC1 form, or a 20-byte address",
                )
            }
            SignatureType::Passkey => {
                let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(&bytes).ok();
                let key =
                    key.or_else(|| p256::ecdsa::VerifyingKey::from_public_key_der(&bytes).ok());
                (
                    key.map(|key| Self::Passkey(key.into())),
                    "a P-256 point in SEC1 form, or in SPKI as getPublicKey() gives it",
                )
            }
        };
        key.ok_or_else(|| Error::invalid(field, format!("must be base64 of {expected}")))
    }

    pub fn signature_type(&self) -> SignatureType {
        match self {
            Self::Ed25519(_) => SignatureType::Ed25519,
            Self::Wallet(_) => SignatureType::Secp256k1,
            Self::Passkey(_) => SignatureType::Passkey,
        }
    }

    /// What a key's id is derived from.
    pub fn fingerprint(&self) -> Vec<u8> {
        [vec![self.signature_type() as u8], self.canonical()].concat()
    }

    /// The 32 bytes, the address, or the compressed point.
    pub fn to_base64(&self) -> String {
        BASE64_STANDARD.encode(self.canonical())
    }

    fn canonical(&self) -> Vec<u8> {
        match self {
            Self::Ed25519(key) => key.to_bytes().into(),
            Self::Wallet(address) => address.to_vec(),
            Self::Passkey(key) => key.to_sec1_point(true).as_bytes().into(),
        }
    }
}

pub(crate) fn verify_ed25519(
    key: &ed25519_dalek::VerifyingKey,
    message: &[u8],
    signature: &[u8],
) -> Result<()> {
    let signature = ed25519_dalek::Signature::from_slice(signature)
        .map_err(|_| refused("an Ed25519 signature is 64 bytes"))?;
    key.verify_strict(message, &signature)
        .map_err(|_| refused("it is not this key's signature of these bytes"))
}
