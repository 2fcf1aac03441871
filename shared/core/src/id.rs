//! Public identifiers.

use crate::random::Random;

/// Declares an id type: `prefix` and then 1 to 40 letters and digits.
#[macro_export]
macro_rules! id_type {
    ($(#[$meta:meta])* $name:ident, $prefix:literal) => {
        $crate::checked_string!($(#[$meta])* $name, |text| $crate::id::check(text, $prefix));

        impl $name {
            pub fn generate(random: &$crate::random::Random) -> Self {
                Self($crate::id::generate($prefix, random))
            }

            /// An id that sorts by `now`.
            pub fn at(now: $crate::time::Timestamp, random: &$crate::random::Random) -> Self {
                Self(format!("{}{:012x}{}", $prefix, now.millis(), random.base62(16)))
            }
        }
    };
}

id_type!(
    /// A key's public id.
    #[schema(example = "key_5f1c0a9e7b3d42c8a6e1f0b9d8c7a654")]
    KeyId,
    "key_"
);

id_type!(
    /// A tenant's id.
    #[schema(example = "ten_4kQ9vXr2LmT7bWc1ZsHd")]
    TenantId,
    "ten_"
);

const ADMIN_TENANT: &str = "ten_admin";

impl KeyId {
    pub(crate) fn from_digest(digest: &[u8]) -> Self {
        Self(format!("key_{}", hex::encode(digest)))
    }

    /// The reverse of [`KeyId::from_digest`].
    pub(crate) fn digest(&self) -> Option<[u8; 16]> {
        hex::decode(self.0.strip_prefix("key_")?).ok()?.try_into().ok()
    }
}

impl TenantId {
    /// The reserved tenant that admin keys belong to.
    pub fn admin() -> Self {
        Self(ADMIN_TENANT.to_owned())
    }

    pub fn is_admin(&self) -> bool {
        self.0 == ADMIN_TENANT
    }

    /// The tenant of a static key, which shares it with no other.
    pub fn of_static_key(key: &KeyId) -> Self {
        Self(key.0.replacen("key_", "ten_", 1))
    }
}

#[doc(hidden)]
pub fn generate(prefix: &str, random: &Random) -> String {
    format!("{prefix}{}", random.base62(20))
}

/// The message leaves the text out: what stands where an id should is often a secret.
#[doc(hidden)]
pub fn check(text: &str, prefix: &str) -> Result<(), String> {
    match text.strip_prefix(prefix) {
        Some(rest)
            if (1..=40).contains(&rest.len())
                && rest.bytes().all(|b| b.is_ascii_alphanumeric()) =>
        {
            Ok(())
        }
        _ => Err(format!("expected an id: {prefix} and then letters and digits")),
    }
}
