//! How a session key's request is answered. A 200 can carry a rejection.

use keyward_api::prelude::*;
use keyward_manage::Work;

#[derive(Serialize, ToSchema)]
pub struct RequestAck {
    status: AckStatus,
    /// Unix nanoseconds, to the millisecond.
    processed_at_ns: i64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum AckStatus {
    RequestCompleted,
    RejectedInsufficientBalance,
    RejectedUnknownMarket,
}

/// Any other error stays an error. After a rejection, nothing that was staged is written.
pub fn acknowledge<T>(work: &mut Work, outcome: Result<T>) -> Result<Bare<RequestAck>> {
    let status = match outcome {
        Ok(_) => AckStatus::RequestCompleted,
        Err(error) if error.code == Code::InsufficientBalance => {
            AckStatus::RejectedInsufficientBalance
        }
        Err(error) if error.code == Code::NotFound => AckStatus::RejectedUnknownMarket,
        Err(error) => return Err(error),
    };
    if !matches!(status, AckStatus::RequestCompleted) {
        *work = work.fresh();
    }
    Ok(Bare(RequestAck { status, processed_at_ns: work.now.millis().saturating_mul(1_000_000) }))
}
