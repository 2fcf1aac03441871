//! One file a route.

mod cancel_payment;
mod create_payment;
mod create_refund;
mod get_payment;
mod get_profile;
mod get_refund;
mod list_payments;
mod list_refunds;
mod provider_webhook;
mod put_profile;

pub fn routes() -> Vec<keyward_api::Route> {
    [
        create_payment::route(),
        list_payments::route(),
        get_payment::route(),
        cancel_payment::route(),
        create_refund::route(),
        list_refunds::route(),
        get_refund::route(),
        get_profile::route(),
        put_profile::route(),
        provider_webhook::route(),
    ]
    .map(keyward_api::Route::reference)
    .into()
}
