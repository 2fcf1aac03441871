//! Sending writes, with the retries that the SDK does not make.

use std::time::Duration;

use aws_sdk_dynamodb::operation::transact_write_items::TransactWriteItemsError;
use aws_sdk_dynamodb::operation::transact_write_items::builders::TransactWriteItemsFluentBuilder;
use aws_sdk_dynamodb::operation::update_item::UpdateItemError;
use aws_sdk_dynamodb::types::{
    CancellationReason, ReturnValue, ReturnValuesOnConditionCheckFailure,
};
use futures_util::future::{join_all, try_join_all};
use keyward_core::error::{Error, Result};
use keyward_core::id::KeyId;
use keyward_core::time::Timestamp;

use crate::Store;
use crate::aws::{Request, failure, with_doubt};
use crate::item::Item;
use crate::write::{Transaction, Write};

/// The SDK retries neither form of transaction conflict, so this module does.
const CONFLICT_ATTEMPTS: u32 = 10;
/// A revocation tries for longer, since the requests in its way are about to stop.
const REVOCATION_ATTEMPTS: u32 = 25;
/// Longer than those attempts take.
const REVOCATION_PAUSE: Duration = Duration::from_secs(10);

/// Milliseconds to wait for a transaction that is still running. DynamoDB finishes a stalled one when it is asked
/// again 5 seconds after the first attempt, so they add up to more than that.
const IN_PROGRESS_WAITS: [u64; 7] = [50, 100, 200, 400, 800, 1_600, 2_000];

/// How a lone update went, with the item as it was beforehand.
pub(crate) struct Updated {
    pub applied: bool,
    pub before: Item,
    /// One of its sends was never answered, and may yet arrive.
    pub in_doubt: bool,
}

impl Store {
    /// Applies every write, once, however often the SDK sends it. `false` means that a condition
    /// failed and nothing was written: read again and decide again.
    pub async fn commit(&self, transaction: Transaction) -> Result<bool> {
        let Transaction { writes, revokes, closes, .. } = transaction;
        let mut paused_by = None;
        let committed = self.transact(writes, &revokes, &mut paused_by).await;
        if let Some(owner) = &paused_by {
            join_all(revokes.iter().map(|(id, _)| self.resume(id.as_str(), owner))).await;
        }
        if !committed? {
            return Ok(false);
        }
        let closed = try_join_all(closes.iter().map(|id| self.close_fences(id))).await;
        closed.map(|_| true).map_err(Error::unconfirmed)
    }

    /// If it has to pause the keys that it `revokes`, it leaves the pauses' owner in `paused_by`.
    async fn transact(
        &self,
        writes: Vec<Write>,
        revokes: &[(KeyId, Timestamp)],
        paused_by: &mut Option<String>,
    ) -> Result<bool> {
        if writes.is_empty() {
            return Ok(true);
        }
        let mut request = self.shared.client.transact_write_items();
        for write in writes {
            self.client(write.grant)?;
            let table = self.table_name(write.key.table);
            request = request.transact_items(write.into_action(table).map_err(Error::internal)?);
        }
        let attempts = if revokes.is_empty() { CONFLICT_ATTEMPTS } else { REVOCATION_ATTEMPTS };
        let mut in_doubt = false;
        let gave_up = |in_doubt, cause: String| match in_doubt {
            true => Err(Error::unavailable(cause).unconfirmed()),
            false => Err(Error::unavailable(cause)),
        };
        for attempt in 0..attempts {
            // AWS does not say that a cancelled transaction runs again under its old token, so each gets a new one. But
            // a send that was never answered may still land, and only its own token makes the two count as one.
            if !in_doubt {
                request = request.client_request_token(self.shared.random.base62(32));
            }
            let (outcome, unanswered) = with_doubt(decided(&request)).await;
            let Some(reasons) = outcome? else { return Ok(true) };
            in_doubt |= unanswered;
            let because = |code| reasons.iter().any(|reason| reason.code() == Some(code));
            if because("ConditionalCheckFailed") {
                // A send that arrives later fails too, since no revision, fence or registration ever returns.
                // One that only needs an item to be absent can still apply, if that item is deleted or lapses first.
                return Ok(false);
            }
            if !["TransactionConflict", "ThrottlingError", "ProvisionedThroughputExceeded"]
                .into_iter()
                .any(because)
            {
                let reasons: Vec<_> = reasons.iter().map(|it| (it.code(), it.message())).collect();
                return gave_up(in_doubt, format!("TransactWriteItems: {reasons:?}"));
            }
            if because("TransactionConflict") && paused_by.is_none() {
                let owner = paused_by.insert(self.stamp());
                for (id, now) in revokes {
                    self.pause(id.as_str(), owner, *now, REVOCATION_PAUSE).await;
                }
            }
            self.back_off(attempt).await;
        }
        gave_up(in_doubt, "TransactWriteItems: the items stay contended".to_owned())
    }

    /// One update outside a transaction, at half the price. The SDK may send it twice, so it must be safe to repeat.
    pub(crate) async fn update(&self, write: Write) -> Result<Updated> {
        // An attribute-limited grant is only sound for calls that return nothing.
        let returns_item = write.grant.attributes.is_empty();
        let mut in_doubt = false;
        for attempt in 0..CONFLICT_ATTEMPTS {
            let request = (self.client(write.grant)?.update_item())
                .table_name(self.table_name(write.key.table))
                .set_key(Some(write.key.attributes()))
                .update_expression(write.update_expression())
                .set_condition_expression(write.condition_expression())
                .set_expression_attribute_names(write.words.names())
                .set_expression_attribute_values(write.words.values())
                .set_return_values(returns_item.then_some(ReturnValue::AllOld))
                .set_return_values_on_condition_check_failure(
                    returns_item.then_some(ReturnValuesOnConditionCheckFailure::AllOld),
                );
            let (outcome, unanswered) = with_doubt(request.sent()).await;
            in_doubt |= unanswered;
            match outcome {
                Ok(reply) => {
                    // For an item that the update created, the embedded engine returns its key.
                    let before = reply.attributes.filter(|item| *item != write.key.attributes());
                    return Ok(Updated {
                        applied: true,
                        before: before.unwrap_or_default(),
                        in_doubt,
                    });
                }
                Err(error) => match error.as_service_error() {
                    Some(UpdateItemError::ConditionalCheckFailedException(failed)) => {
                        return Ok(Updated {
                            applied: false,
                            before: failed.item.clone().unwrap_or_default(),
                            in_doubt,
                        });
                    }
                    Some(UpdateItemError::TransactionConflictException(_)) => {
                        self.back_off(attempt).await
                    }
                    _ => return Err(failure("UpdateItem", &error)),
                },
            }
        }
        Err(Error::unavailable("UpdateItem: the item stays contended"))
    }
}

/// Sends a transaction until DynamoDB has decided it, and gives the reasons if it was cancelled. After any other
/// failure, one of the attempts may have been applied.
async fn decided(
    request: &TransactWriteItemsFluentBuilder,
) -> Result<Option<Vec<CancellationReason>>> {
    let mut waits = IN_PROGRESS_WAITS.into_iter();
    loop {
        let Err(error) = request.clone().sent().await else { return Ok(None) };
        match (error.as_service_error(), waits.next()) {
            (Some(TransactWriteItemsError::TransactionCanceledException(cancelled)), _) => {
                return Ok(Some(cancelled.cancellation_reasons().to_vec()));
            }
            (Some(TransactWriteItemsError::TransactionInProgressException(_)), Some(wait)) => {
                tokio::time::sleep(Duration::from_millis(wait)).await;
            }
            _ => return Err(failure("TransactWriteItems", &error).unconfirmed()),
        }
    }
}
