//! `POST /v1/auth/master-keys/remove`

use keyward_api::prelude::*;
use keyward_core::id::KeyId;
use keyward_core::key::Key;
use keyward_core::kind::{Family, Kind};
use keyward_manage::Work;
use keyward_manage::keys::{self, Deleted};
use keyward_store::keys::KeyFilter;
use keyward_store::range::PageRequest;

use crate::{LIST, master_keys};

pub fn route() -> Route {
    Route::post("/v1/auth/master-keys/remove", "RemoveMasterKey")
        .summary("Remove a master key, and end its session keys")
        .roles(&[Role::AdminMaster])
        .signed(keyward_signed::read)
        .errors(&[Code::NotFound, Code::Conflict])
        .uses(grants::REVOKE)
        .uses(grants::CASCADE)
        .uses(&[LIST, grants::HOLD_CALLER])
        .slow()
        .handler(remove_master_key)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MasterKeyRemoval {
    signature_type: u64,
    public_key: String,
    /// Not needed: a public key names one master key.
    #[serde(rename = "subaccount")]
    _subaccount: Option<u32>,
    /// Also revokes all that it and its session keys made, master keys included, but never the last admin master key.
    cascade: Option<bool>,
}

async fn remove_master_key(
    call: &mut Call<Caller>,
    Json(removal): Json<MasterKeyRemoval>,
) -> Result<Deleted> {
    let public_key = master_keys::parse(removal.signature_type, &removal.public_key)?;
    let mut attempts = call.work.attempts();
    let (master, survivor) = loop {
        let mut work = attempts.next().await?;
        let master = crate::find_by_public_key(call, &public_key, |kind| {
            matches!(kind, Kind::Master { .. })
        })
        .await?;
        // The caller is an admin master key, so holding it leaves the account one, unless it removes itself.
        let mut survivor = work.hold_caller().await?.id;
        if survivor == master.id {
            survivor = hold_another_admin(&mut work, &master).await?;
        }
        keys::revoke(&mut work, &master)?;
        if work.commit().await? {
            break (master, survivor);
        }
    };
    match removal.cascade {
        Some(true) => keys::revoke_sparing(&call.work, &master, &[survivor]).await,
        _ => keys::revoke_sessions(&call.work, &master).await,
    }
}

async fn hold_another_admin(work: &mut Work, leaving: &Key) -> Result<KeyId> {
    let filter = KeyFilter {
        family: Family::Masters,
        tenant: Some(leaving.tenant_id.clone()),
        ..KeyFilter::default()
    };
    let mut request = PageRequest { limit: 100, after: None };
    loop {
        let page = work.store().list_keys(&filter, &request, work.now).await?;
        if let Some(other) =
            page.items.iter().find(|key| key.id != leaving.id && key.has_role(Role::AdminMaster))
        {
            work.transaction.hold_key(other);
            return Ok(other.id.clone());
        }
        let last = || {
            Error::conflict(
                "This is the account's last admin master key. Add another before removing it.",
            )
        };
        request.after = Some(page.next.ok_or_else(last)?);
    }
}
