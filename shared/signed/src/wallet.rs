//! EIP-712 signatures by a secp256k1 key.

use alloy_primitives::Address;
use alloy_sol_types::{SolStruct, eip712_domain, sol};
use k256::ecdsa::{RecoveryId, Signature, VerifyingKey};
use keyward_core::error::Result;

use crate::refused;

sol! {
    struct Request {
        string request;
        string payload;
    }
}

pub fn verify(signer: Address, request: &str, payload: &str, signature: &[u8]) -> Result<()> {
    let typed = Request { request: request.to_owned(), payload: payload.to_owned() };
    let hash = typed.eip712_signing_hash(&eip712_domain! { name: "Keyward", version: "1", });
    let (scalars, odd) = match signature.split_at_checked(64) {
        Some((scalars, [0 | 27])) => (scalars, false),
        Some((scalars, [1 | 28])) => (scalars, true),
        _ => return Err(refused("an EIP-712 signature is 65 bytes: r, s, and a v of 27 or 28")),
    };
    // The mirror image of a signature is as good as the signature: the request id is what stops a replay.
    let recovered = Signature::from_slice(scalars).and_then(|given| {
        let low = given.normalize_s();
        VerifyingKey::recover_from_prehash(
            hash.as_slice(),
            &low,
            RecoveryId::new(odd != (low != given), false),
        )
    });
    match recovered.is_ok_and(|key| address(&key) == signer) {
        true => Ok(()),
        false => Err(refused("it is not this wallet's signature of this typed data")),
    }
}

pub fn address(key: &VerifyingKey) -> Address {
    Address::from_raw_public_key(&key.to_sec1_point(false).as_bytes()[1..])
}
