//! `PUT /v1/merchant/profile`

use keyward_api::prelude::*;

use crate::WRITE;
use crate::profile::{Merchant, MerchantProfile};

pub fn route() -> Route {
    Route::put("/v1/merchant/profile", "PutMerchantProfile")
        .summary("Replace the merchant profile")
        .scopes(&["merchant:write"])
        .uses(&[WRITE])
        .handler(put_profile)
}

async fn put_profile(
    call: &mut Call<Caller>,
    Json(profile): Json<MerchantProfile>,
) -> Result<MerchantProfile> {
    let merchant = Merchant { tenant_id: call.caller.tenant_id().clone(), profile };
    call.work.transaction.put(&merchant)?;
    Ok(merchant.profile)
}
