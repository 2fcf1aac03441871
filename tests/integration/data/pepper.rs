//! Carrying the ring, and a restore under one that does not fit.

use keyward_backup::Options;
use keyward_core::random::Random;
use keyward_core::secrets::pepper::Ring;
use keyward_manage::Operator;
use keyward_manage::secrets::pepper;
use secrecy::ExposeSecret;
use serde_json::json;

use super::{code, lose};
use crate::harness::Stack;
use crate::harness::pepper::{numbers, rotate, vault};

fn work(stack: &Stack) -> keyward_manage::Work {
    Operator::new(stack.function().services).work()
}

/// Makes it a new stack, with empty tables and a ring of its own.
pub async fn start_afresh(stack: &Stack) {
    stack.lose(|_| true).await;
    std::fs::write(
        stack.pepper_file(),
        Ring::generate(&Random::seeded(99)).to_json().expose_secret(),
    )
    .unwrap();
    stack.advance(60);
}

#[tokio::test]
async fn a_retired_pepper_is_asked_for_and_comes_back_beside_the_newer_one() {
    let stack = Stack::start().await;
    let key = stack.key(json!({})).await;
    let (file, ring) =
        (stack.backup().await, pepper::export(&work(&stack), &vault(&stack)).await.unwrap());
    rotate(&stack).await;
    stack.advance(600);
    assert_eq!(code(&stack, &key).await, "VALID");
    pepper::retire(&work(&stack), &vault(&stack), 1).await.unwrap();
    // No item that needs it is missing.
    stack.function().restore(&file).await;

    lose(&stack, &[&key.id]).await;
    let refused =
        stack.function().try_restore(&file, Options::default()).await.unwrap_err().to_string();
    assert!(refused.contains(&format!("{} needs pepper 1", key.id)), "{refused}");
    assert_eq!(pepper::import(&work(&stack), &vault(&stack), &ring).await.unwrap().added, [1]);
    assert_eq!(numbers(&vault(&stack)).await, [1, 2]);
    stack.function().restore(&file).await;
    assert_eq!(code(&stack, &key).await, "VALID");
}

#[tokio::test]
async fn another_ring_is_taken_only_where_no_key_would_stop_working() {
    let stack = Stack::start().await;
    let import = async |ring: &Ring| pepper::import(&work(&stack), &vault(&stack), ring).await;
    let (own, foreign) =
        (vault(&stack).current().await.unwrap().ring, Ring::generate(&Random::seeded(7)));
    assert!(import(&foreign).await.unwrap_err().message.contains("another index key"));
    let apart = own.rotated(stack.clock.now(), &Random::seeded(8)).unwrap();
    rotate(&stack).await;
    assert!(import(&apart).await.unwrap_err().message.contains("different values for pepper 2"));
    let (key, file) = (stack.key(json!({})).await, stack.backup().await);
    let own = pepper::export(&work(&stack), &vault(&stack)).await.unwrap();

    // The tables have been brought into a new stack.
    std::fs::write(stack.pepper_file(), foreign.to_json().expose_secret()).unwrap();
    assert!(import(&foreign).await.is_err() && import(&own).await.unwrap().replaced);
    assert_eq!(code(&stack, &key).await, "VALID");

    start_afresh(&stack).await;
    assert!(import(&apart).await.unwrap().replaced);
    assert!(import(&own).await.unwrap().replaced);
    stack
        .function()
        .try_restore(&file, Options { accept_lost_changes: true, ..Options::default() })
        .await
        .unwrap();
    assert_eq!(code(&stack, &key).await, "VALID");
}
