//! `POST /v1/device-pairings/{id}/complete`

use keyward_api::prelude::*;

use crate::pairing::{Mailbox, Pairing, PairingStatus, READ, WRITE};

pub fn route() -> Route {
    Route::post("/v1/device-pairings/{id}/complete", "CompletePairing")
        .summary("Close a mailbox that has been written to")
        .roles(&[Role::Device])
        .errors(&[Code::Conflict])
        .uses(&[READ, WRITE])
        .handler(complete_pairing)
}

async fn complete_pairing(call: &mut Call<Caller>, (): ()) -> Result<Mailbox> {
    let mut pairing = Pairing::of_device(call).await?;
    if pairing.mailbox.status == PairingStatus::Pending {
        return Err(Error::conflict(
            "The new device has not written its keys yet. Wait until the pairing is ready.",
        ));
    }
    pairing.mailbox.status = PairingStatus::Completed;
    call.work.transaction.save(&mut pairing)?;
    Ok(pairing.mailbox)
}
