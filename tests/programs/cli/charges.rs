//! `keyward charges export`, on what `keyward dev` has recorded.

use serde_json::{Value, json};
use tokio::process::Command;

use super::usage::{call, next_noon};
use super::{Ran, Site, text};
use crate::harness::binary;
use crate::harness::tools::python;

const TAG: &str = "=1+1,\"a\";@b\u{1b}[2J";

#[tokio::test]
async fn an_export_adds_up_to_the_usage_and_neither_a_spreadsheet_nor_a_terminal_runs_it() {
    let (site, dev) = Site::running().await;
    let day = next_noon(&dev).await;
    let key = call(&dev, "/api/keys/create", json!({})).await;
    let (tenant, id) = (text(&key, "tenantId"), text(&key, "id"));
    for (charge, cost) in [("-a-charge-that-stays", 5), ("a-charge-that-was-lost", 70)] {
        let check = json!({ "key": key["key"], "chargeId": charge, "cost": cost, "route": "+GET", "tag": TAG });
        call(&dev, "/api/keys/verify", check).await;
        call(&dev, "/_dev/clock", json!({ "advanceSeconds": 1 })).await;
    }
    let lost = json!({ "chargeId": "a-charge-that-was-lost", "secondsAgo": 1, "keyId": id, "status": 504 });
    call(&dev, "/api/keys/refund", lost).await;
    let adjustment = json!({ "credits": -2, "reason": "@all", "reference": "a" });
    let adjustment = call(&dev, &format!("/api/tenants/{tenant}/adjustments"), adjustment).await;
    dev.kill().await;

    let line = format!("charges export --tenant {tenant} --from {day}");
    let json = site.run(&format!("{line} --json")).await.ok();
    let rows: Vec<Value> = json.lines().map(|row| row.parse().unwrap()).collect();
    assert_eq!([&rows[1]["tag"], &rows[1]["route"]], [TAG, "+GET"]);
    let labels = format!("{day},{id},'+GET,,\"'=1+1,\"\"a\"\";'@b\u{1b}[2J\",");
    let expected = [
        "chargeId,at,day,keyId,route,feature,tag,ip,credits,estimate,refunded,status,requests,reason",
        &format!("a-charge-that-was-lost,{},{labels},0,,true,504,0,", rows[0]["at"]),
        &format!("'-a-charge-that-stays,{},{labels},5,,false,,1,", rows[1]["at"]),
        &format!("{},{},{day},,,,,,-2,,false,,0,'@all", text(&adjustment, "id"), adjustment["at"]),
    ];
    assert_eq!(site.run(&line).await.ok().lines().collect::<Vec<_>>(), expected);
    let usage = site.run(&format!("usage export --from {day} --by key --json")).await.ok();
    let usage = usage.lines().map(|row| row.parse::<Value>().unwrap());
    let usage: Value = usage.map(|row| json!([row["keyId"], row["credits"]])).collect();
    assert_eq!(usage, json!([[id, 5], [null, -2]]));

    let on_a_terminal = async |redirection: &str| {
        let script = format!("\"$0\" {line} {redirection}");
        let mut terminal = Command::from(python("on_a_terminal.py"));
        terminal.args(["", "sh", "-c", &script]).arg(binary("keyward"));
        Ran::of(terminal.env("TERM", "xterm").current_dir(site.0.path(""))).await.ok()
    };
    let shown = on_a_terminal("").await;
    assert!(shown.contains("[2J") && !shown.contains('\u{1b}'), "{shown:?}");
    let shown = on_a_terminal("> file").await;
    assert!(shown.contains('%') && shown.contains(" rows"), "{shown:?}");

    site.run(&format!("{line} --to 2020-01-01")).await.fails("is after");
    site.run("charges export --tenant ten_00000000000000000000").await.fails("tenant");
    let old = site.run(&format!("charges export --tenant {tenant} --to 2020-01-01")).await;
    assert!(old.err.contains("have expired"), "{}", old.err);
}
