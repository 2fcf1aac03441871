//! A route's or a worker's function, with the permissions that it declares and no others.

use std::collections::{BTreeMap, BTreeSet};

use keyward_api::Route;
use keyward_store::db::attributes::{PARTITION_KEY, SORT_KEY};
use keyward_store::{Permission, Table};
use serde_json::{Value, json};

use super::{document, options, tables};
use crate::catalog::Worker;

pub const HAS_REFERENCE_APIS: &str = "HasReferenceApis";

pub fn of_route(binary: &str, route: &Route) -> Value {
    let mut function = function(binary, &route.permissions(), route.reads_secrets());
    let properties = json!({
        "Description": route.route_key(),
        "Timeout": route.timeout_seconds(),
        "Environment": { "Variables": { "KEYWARD_ROUTE": route.name() } },
    });
    document::overlay(&mut function["Properties"], properties);
    if route.is_reference() {
        function["Condition"] = json!(HAS_REFERENCE_APIS);
    }
    json!({ "Resources": { logical_id(route): function } })
}

pub fn logical_id(route: &Route) -> String {
    format!("{}Function", route.name())
}

pub fn of_worker(worker: &Worker) -> Value {
    let (optional, always): (Vec<_>, Vec<_>) =
        worker.permissions.iter().partition(|it| it.table == Table::Reference);
    let mut function = function(worker.binary, &always, worker.reads_secrets);
    if let Some(statements) = function["Properties"]["Policies"][0]["Statement"].as_array_mut() {
        let optional = table_statements(&optional).into_iter();
        statements.extend(optional.map(|it| options::only_if(HAS_REFERENCE_APIS, it)));
    }
    json!({ "Resources": { format!("{}Function", worker.name): function } })
}

/// For a function of another stack that uses the tower layers.
pub fn layer_policy() -> Value {
    let document = json!({ "Version": "2012-10-17", "Statement": statements(&keyward_auth::Keyward::permissions(), true) });
    json!({ "Resources": { "LayerPolicy": { "Type": "AWS::IAM::ManagedPolicy", "Properties": { "PolicyDocument": document } } } })
}

fn statements(permissions: &[Permission], reads_secrets: bool) -> Vec<Value> {
    let mut statements = table_statements(permissions);
    if reads_secrets {
        statements.push(json!({
            "Effect": "Allow",
            "Action": ["secretsmanager:GetSecretValue"],
            "Resource": [{ "Ref": "PepperSecret" }, { "Ref": "ConfigSecret" }],
        }));
    }
    statements
}

fn function(binary: &str, permissions: &[Permission], reads_secrets: bool) -> Value {
    let mut function = json!({
        "Type": "AWS::Serverless::Function",
        "Metadata": { "BuildMethod": "rust-cargolambda", "BuildProperties": { "Binary": binary } },
        "Properties": { "Policies": [{ "Statement": statements(permissions, reads_secrets) }] },
    });
    let own: Vec<_> =
        permissions.iter().map(|it| it.table).filter(|it| !tables::is_global(*it)).collect();
    if !own.is_empty() {
        function["Properties"]["Environment"] = json!({ "Variables": tables::variables(own) });
    }
    function
}

/// One statement for each table or index, and one more for each limit on its attributes.
fn table_statements(permissions: &[Permission]) -> Vec<Value> {
    let mut actions: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for permission in permissions {
        let target =
            (tables::logical_id(permission.table), permission.index, permission.attributes);
        actions.entry(target).or_default().insert(permission.action.iam());
    }
    let statements = actions.into_iter().map(|((table, index, attributes), actions)| {
        let resource = match index {
            Some(index) => json!({ "Fn::Sub": format!("${{{table}.Arn}}/index/{index}") }),
            None => json!({ "Fn::GetAtt": format!("{table}.Arn") }),
        };
        let mut statement = json!({ "Effect": "Allow", "Action": actions, "Resource": [resource] });
        if !attributes.is_empty() {
            // IAM counts the item's key among the attributes that a request names.
            let names: BTreeSet<_> = attributes.iter().chain(&[PARTITION_KEY, SORT_KEY]).collect();
            statement["Condition"] =
                json!({ "ForAllValues:StringEquals": { "dynamodb:Attributes": names } });
        }
        statement
    });
    statements.collect()
}
