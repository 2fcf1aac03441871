//! `POST /v1/auth/tokens`

use keyward_api::prelude::*;
use keyward_manage::credentials::access_tokens::{self, MintedToken, NewToken};

pub fn route() -> Route {
    Route::post("/v1/auth/tokens", "CreateToken")
        .summary("Make a short-lived token that stands for the calling key on guarded requests")
        .token_maker()
        .status(201)
        .errors(&[Code::ReachExceeded])
        .uses(permissions::MAKE_TOKEN)
        .handler(create_token)
}

async fn create_token(call: &mut Call<Caller>, Json(new): Json<NewToken>) -> Result<MintedToken> {
    access_tokens::create(&call.work, call.secret()?, new).await
}
