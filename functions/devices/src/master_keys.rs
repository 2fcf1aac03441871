//! Master keys: wallets and passkeys, of which Keyward holds only the public half.

use keyward_api::prelude::*;
use keyward_core::credentials::key::Key;
use keyward_core::credentials::kind::Kind;
use keyward_core::id::{KeyId, TenantId};
use keyward_core::tenants::Tenant;
use keyward_core::time::Timestamp;
use keyward_manage::Work;
use keyward_manage::credentials::{self, Terms};
use keyward_signed::{PublicKey, SignatureType};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMasterKey {
    /// 1 for a wallet, 2 for a passkey.
    #[schema(minimum = 1, maximum = 2)]
    signature_type: u64,
    /// Standard base64.
    public_key: String,
    /// Pins the key to one subaccount. Left out, it is an admin master key.
    subaccount: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct MasterKey {
    id: KeyId,
    /// What envelopes give as `account`.
    account: TenantId,
    signature_type: u8,
    /// A wallet's address, or a passkey's compressed point.
    public_key: String,
    subaccount: Option<u32>,
    created_at: Timestamp,
}

pub async fn add(work: &mut Work, tenant: &Tenant, new: NewMasterKey) -> Result<MasterKey> {
    let parsed = parse(new.signature_type, &new.public_key)?;
    let (signature_type, public_key) = (parsed.signature_type() as u8, parsed.to_base64());
    let kind = Kind::Master { signature_type, public_key };
    let terms = Terms { kind, subaccount: new.subaccount, ..Terms::default() };
    credentials::register(work, tenant, &parsed.fingerprint(), terms).await?.try_into()
}

impl TryFrom<Key> for MasterKey {
    type Error = Error;

    fn try_from(key: Key) -> Result<Self> {
        let Kind::Master { signature_type, public_key } = key.kind else {
            return Err(Error::internal("another kind of credential was taken for a master key"));
        };
        Ok(Self {
            id: key.id,
            account: key.tenant_id,
            signature_type,
            public_key,
            subaccount: key.policy.subaccount,
            created_at: key.created_at,
        })
    }
}

pub fn parse(signature_type: u64, public_key: &str) -> Result<PublicKey> {
    match SignatureType::from_number(signature_type)? {
        SignatureType::Ed25519 => Err(Error::invalid(
            "signature_type",
            "must be 1 (EIP-712) or 2 (passkey) for a master key",
        )),
        kind => PublicKey::parse(kind, "public_key", public_key),
    }
}
