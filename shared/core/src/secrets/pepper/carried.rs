//! Sealing what a caller carries and brings back, rather than what is stored.
//!
//! The layout is the pepper's number (4 bytes), a mark (6), a random salt (16), and AES-256-GCM's ciphertext and tag. Each
//! message has a key of its own, derived with the salt, so there is no limit to how many one pepper can seal.

use aes_gcm::aead::Aead;
use aes_gcm::{Aes256Gcm, KeyInit};
use secrecy::ExposeSecret;
use subtle::ConstantTimeEq;

use super::{NONCE_BYTES, Ring, derive};
use crate::error::{Error, Result};
use crate::random::Random;

const MARK_BYTES: usize = 6;
const SALT_BYTES: usize = 16;
/// No key is used twice.
const NONCE: [u8; NONCE_BYTES] = [0; NONCE_BYTES];

pub enum Unsealed<T> {
    Opened(T),
    /// This deployment sealed it, under a pepper that is newer than this copy of the ring.
    NeedsPepper(u32),
    /// It has the mark of a pepper that has been retired, so there is no telling whether the rest is genuine.
    Retired,
    /// It was changed, or sealed elsewhere.
    Foreign,
}

impl Ring {
    pub fn seal_bytes(&self, purpose: &str, message: &[u8], random: &Random) -> Result<Vec<u8>> {
        let (pepper, salt) = (self.newest(), random.bytes::<SALT_BYTES>());
        let ciphertext = self.cipher_for(pepper, purpose, &salt)?.encrypt(&NONCE.into(), message);
        let mark = self.mark(pepper, purpose);
        Ok([&pepper.to_be_bytes()[..], &mark, &salt, &ciphertext.map_err(Error::internal)?]
            .concat())
    }

    pub fn unseal_bytes(&self, purpose: &str, sealed: &[u8]) -> Unsealed<Vec<u8>> {
        let unseal = || {
            let (pepper, rest) = sealed.split_first_chunk()?;
            let (mark, rest) = rest.split_first_chunk::<MARK_BYTES>()?;
            let (salt, ciphertext) = rest.split_first_chunk()?;
            let pepper = u32::from_be_bytes(*pepper);
            if !bool::from(self.mark(pepper, purpose).ct_eq(mark)) {
                return None;
            }
            if pepper > self.newest() {
                return Some(Unsealed::NeedsPepper(pepper));
            }
            let Ok(cipher) = self.cipher_for(pepper, purpose, salt) else {
                return Some(Unsealed::Retired);
            };
            cipher.decrypt(&NONCE.into(), ciphertext).ok().map(Unsealed::Opened)
        };
        unseal().unwrap_or(Unsealed::Foreign)
    }

    /// Shows that this deployment has used the pepper. Without it, a made-up number could have the secrets read again.
    fn mark(&self, pepper: u32, purpose: &str) -> [u8; MARK_BYTES] {
        let tag = self.tag(purpose, &pepper.to_be_bytes());
        std::array::from_fn(|at| tag[at])
    }

    fn cipher_for(&self, pepper: u32, purpose: &str, salt: &[u8; SALT_BYTES]) -> Result<Aes256Gcm> {
        Ok(Aes256Gcm::new(derive(Some(salt), self.pepper(pepper)?, purpose).expose_secret().into()))
    }
}
