//! Markets and trades, and that money holds under races.

use keyward_store::Table;
use serde_json::json;

use super::{Shop, count};

#[tokio::test]
async fn a_quote_equals_the_fill_that_follows_and_a_round_trip_gains_nothing() {
    let shop = Shop::open().await;
    let quote = async |side: &str, amount: &str| {
        shop.call(format!(
            "GET /v1/markets/{}/quote?outcomeIndex=0&side={side}&amount={amount}",
            shop.market
        ))
        .await
        .ok()
    };
    let (quoted, bought) = (quote("buy", "10").await, shop.trade("buy", "10").await.created());
    assert_eq!((&bought["fill"], shop.cash().await), (&quoted, json!("90")));
    let shares = quoted["shares"].as_str().unwrap();
    assert_eq!(
        shop.call("GET /v1/portfolio/positions").await.ok()["positions"][0]["shares"],
        shares
    );
    assert_eq!(
        shop.call(format!("GET /v1/markets/{}", shop.market)).await.ok()["prices"],
        json!(["0.547581", "0.452418"])
    );

    shop.stack.advance(1);
    let (quoted, sold) = (quote("sell", shares).await, shop.trade("sell", shares).await.created());
    assert_eq!((&sold["fill"], shop.cash().await), (&quoted, json!("100")));
    assert_eq!(shop.call("GET /v1/portfolio/positions").await.ok()["positions"], json!([]));
    assert_eq!(shop.call("GET /v1/trades").await.ok()["trades"], json!([sold, bought]));
    shop.trade("sell", "0.1").await.refused(409, "INSUFFICIENT_BALANCE");
    assert_eq!(shop.events().await, ["trade.filled"; 2]);
}

#[tokio::test]
async fn the_public_reads_markets_and_sees_no_trader() {
    let shop = Shop::open().await;
    let trade = shop.trade("buy", "1").await.created();
    assert_eq!(shop.stack.call("GET /v1/markets").await.ok()["markets"][0]["id"], shop.market);
    let predictions = shop.stack.call(format!("GET /v1/markets/{}/predictions", shop.market)).await;
    assert_eq!(
        (&predictions.ok()["predictions"][0]["cash"], predictions.header("x-ratelimit-limit")),
        (&json!("1"), "30")
    );
    assert!(
        !predictions.text.contains(&shop.key.tenant)
            && !predictions.text.contains(trade["id"].as_str().unwrap())
    );
    shop.stack
        .call(format!("GET /v1/markets/{}/quote", shop.market))
        .await
        .refused(401, "API_KEY_MISSING");
}

#[tokio::test]
async fn a_bad_order_is_refused_by_name() {
    let shop = Shop::open().await;
    for (field, value) in [
        ("amount", json!(1.5)),
        ("amount", json!("0")),
        ("amount", json!("-1")),
        ("amount", json!("0.0000001")),
        ("amount", json!("1000000001")),
        ("outcomeIndex", json!(2)),
        ("side", json!("hold")),
    ] {
        let mut order = shop.order("buy", "1");
        order[field] = value;
        shop.call("POST /v1/trades").json(order).await.invalid(field);
    }
    assert_eq!(shop.cash().await, "100");
}

#[tokio::test]
async fn racing_trades_never_overdraw_and_none_is_refused_for_losing_a_race() {
    let shop = Shop::open().await;
    let replies = shop
        .stack
        .race(14, |function| {
            function.call("POST /v1/trades").key(&shop.key).json(shop.order("buy", "10"))
        })
        .await;
    assert_eq!((count(&replies, 201), shop.cash().await), (10, json!("0")));
    assert_eq!(
        replies.iter().filter(|reply| reply.code() == Some("INSUFFICIENT_BALANCE")).count(),
        4
    );
    assert_eq!(shop.events().await.len(), 10);
}

#[tokio::test]
async fn a_large_trade_is_confirmed_once_within_a_minute() {
    let shop = Shop::open().await;
    shop.credit("99900").await;
    shop.trade("buy", "24999.999999").await.created();
    let hold = |name| shop.trade("buy", "25000").header("idempotency-key", name);
    let (timely, late) = (hold("a").await.data(202), hold("b").await.data(202));
    assert_eq!(hold("a").await.data(202)["confirmation"]["token"], json!(null));
    assert!(
        !shop.stack.items.dump().await.contains(timely["confirmation"]["token"].as_str().unwrap())
    );
    let line = |trade: &serde_json::Value| {
        format!("POST /v1/trades/{}/confirm", trade["id"].as_str().unwrap())
    };
    let token = |trade: &serde_json::Value| json!({ "token": trade["confirmation"]["token"] });

    shop.stack.advance(59);
    shop.call(line(&timely)).json(token(&late)).await.invalid("token");
    let replies = shop
        .stack
        .race(8, |function| function.call(line(&timely)).key(&shop.key).json(token(&timely)))
        .await;
    assert_eq!(
        (count(&replies, 200), count(&replies, 409), shop.cash().await),
        (1, 7, json!("50000.000001"))
    );
    shop.stack.advance(1);
    shop.call(line(&late)).json(token(&late)).await.refused(409, "CONFLICT");

    let trace = shop.call(format!("GET /v1/traces/{}", timely["id"].as_str().unwrap())).await.ok();
    let steps: Vec<_> =
        trace["steps"].as_array().unwrap().iter().map(|step| &step["name"]).collect();
    assert_eq!(steps, ["received", "confirmation_required", "confirmed", "priced", "filled"]);
}

#[tokio::test]
async fn a_trade_its_webhook_and_its_stored_response_are_one_transaction() {
    let shop = Shop::open().await;
    shop.stack.proxy.take_calls();
    shop.trade("buy", "1").header("idempotency-key", "k").await.created();
    let calls = shop.stack.proxy.take_calls();
    let writes: Vec<_> = calls
        .iter()
        .filter(|call| call.is_write() && call.tables.contains(&Table::Reference))
        .collect();
    assert!(
        writes.len() == 1
            && writes[0].tables == [Table::Idempotency, Table::Webhooks, Table::Reference],
        "{writes:?}"
    );
}
