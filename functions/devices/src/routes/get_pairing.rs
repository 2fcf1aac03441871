//! `GET /v1/device-pairings/{id}`

use keyward_api::prelude::*;

use crate::pairing::{Mailbox, Pairing, READ};

pub fn route() -> Route {
    Route::get("/v1/device-pairings/{id}", "GetPairing")
        .summary("Look in a mailbox that this device opened")
        .roles(&[Role::Device])
        .uses(&[READ])
        .handler(get_pairing)
}

async fn get_pairing(call: &mut Call<Caller>, (): ()) -> Result<Mailbox> {
    Ok(Pairing::of_device(call).await?.mailbox)
}
