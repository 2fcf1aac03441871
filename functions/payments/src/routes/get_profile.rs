//! `GET /v1/merchant/profile`

use keyward_api::prelude::*;

use crate::READ;
use crate::profile::{Merchant, MerchantProfile};

pub fn route() -> Route {
    Route::get("/v1/merchant/profile", "GetMerchantProfile")
        .summary("Show the merchant profile")
        .scopes(&["merchant:read"])
        .uses(&[READ])
        .handler(get_profile)
}

async fn get_profile(call: &mut Call<Caller>, (): ()) -> Result<MerchantProfile> {
    let merchant: Option<Merchant> =
        call.work.store().get(Merchant::of(call.caller.tenant_id()), call.work.now).await?;
    Ok(merchant.map(|merchant| merchant.profile).unwrap_or_default())
}
