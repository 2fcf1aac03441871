//! A token's own credits.

use serde_json::json;

use crate::harness::Stack;

#[tokio::test]
async fn racing_functions_admit_exactly_a_tokens_credits_and_charge_the_key_for_those() {
    let stack = Stack::start().await;
    let first = stack
        .customer(json!([{ "name": "monthly", "per": "month", "unit": "credits", "max": 1_000 }]))
        .await;
    let key = stack.sibling(&first, json!({ "credits": { "remaining": 100 } })).await;
    let (token, other) = (
        stack.token(&key, json!({ "credits": 15 })).await,
        stack.token(&key, json!({ "credits": 2 })).await,
    );
    let replies =
        stack.race(24, |function| stack.verify_on(function, &token, json!({ "cost": 2 }))).await;
    assert_eq!(replies.iter().filter(|it| it.ok()["valid"] == true).count(), 7);
    let refusal = stack.verdict(&token, json!({ "cost": 2 })).await;
    assert_eq!(
        (&refusal["code"], &refusal["credits"]),
        (&json!("CREDITS_EXHAUSTED"), &json!({ "remaining": 86 }))
    );
    assert!(
        refusal["message"].as_str().unwrap().contains("token has 1 of its 15 credits left"),
        "{refusal}"
    );
    assert_eq!(stack.code_of(&other, json!({ "cost": 2 })).await, "VALID");
    assert_eq!((stack.credits(&key).await, stack.used(&key.tenant).await), (84, vec![16]));
}

#[tokio::test]
async fn a_refusal_by_a_wider_limit_costs_the_token_nothing() {
    let stack = Stack::start().await;
    let key = stack.customer(json!([{ "name": "monthly", "per": "month", "max": 1 }])).await;
    let token = stack.token(&key, json!({ "credits": 3 })).await;
    assert_eq!(stack.admitted(&token, 5).await, 1);
    stack.grant(&key.tenant, "monthly", 10).await.has_status_below(300);
    assert_eq!(stack.admitted(&token, 5).await, 2);
}

#[tokio::test]
async fn a_batch_that_mixes_tokens_and_keys_crosses_from_a_limit_into_a_pack() {
    for speculation in ["true", "false"] {
        let stack = Stack::with(&[("KEYWARD_SPECULATION", speculation)]).await;
        let key = stack.prepaid_customer(1).await;
        stack.pack(&key.tenant, 2, None).await;
        let token = stack.token(&key, json!({ "credits": 1 })).await;
        let verdicts = stack
            .verdicts(&[&token, &key, &token, &key, &key].map(|it| json!({ "key": it.secret })))
            .await;
        let codes: Vec<_> = verdicts.iter().map(|it| it["code"].clone()).collect();
        assert_eq!(codes, ["VALID", "VALID", "CREDITS_EXHAUSTED", "VALID", "QUOTA_EXCEEDED"]);
    }
}

#[tokio::test]
async fn settlements_and_both_kinds_of_refund_reach_the_tokens_meter() {
    let stack = Stack::with_stream(&[]).await;
    let key = stack.key(json!({})).await;
    let token = stack.token(&key, json!({ "credits": 10 })).await;
    let fits = async |cost: u32| stack.code_of(&token, json!({ "cost": cost })).await == "VALID";
    let receipt = stack.estimate(&token, 10).await;
    assert!(!fits(1).await);
    stack.settle(&receipt, 4).await.ok();
    assert!(!fits(7).await);
    let id = "an-id-made-at-random";
    assert_eq!(stack.code_of(&token, json!({ "cost": 6, "chargeId": id })).await, "VALID");
    stack.refund(json!({ "receipt": receipt })).await.ok();
    stack.refund(json!({ "chargeId": id, "secondsAgo": 0, "key": token.secret })).await.data(202);
    stack.catch_up().await;
    assert_eq!([fits(11).await, fits(10).await, fits(1).await], [false, true, false]);
    stack.catch_up().await;
    let mut costs: Vec<_> =
        stack.charges(&key.tenant, "").await.iter().map(|it| it["credits"].as_u64()).collect();
    costs.sort_unstable();
    assert_eq!(costs, [0, 0, 10].map(Some));
}
