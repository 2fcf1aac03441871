//! What each function may do. Nothing local enforces IAM, so the policies themselves are read.

use std::collections::BTreeSet;

use serde_json::Value;

use super::list;
use crate::harness::template::{deployed, deployed_routes, resource, resources};

#[test]
fn no_two_functions_share_a_role_or_a_log_group() {
    let functions = resources("AWS::Lambda::Function");
    for (pointer, kind) in [
        ("/Role/Fn::GetAtt/0", "AWS::IAM::Role"),
        ("/LoggingConfig/LogGroup/Ref", "AWS::Logs::LogGroup"),
    ] {
        let id = |function: &'static Value| {
            function["Properties"].pointer(pointer).unwrap().as_str().unwrap()
        };
        let ids: BTreeSet<_> = functions.iter().map(|(_, function)| id(function)).collect();
        assert_eq!(ids.len(), functions.len());
        assert!(ids.iter().all(|id| resource(id)["Type"] == kind));
    }
}

#[test]
fn no_role_has_a_wildcard_or_a_managed_policy() {
    for (id, role) in resources("AWS::IAM::Role") {
        assert_eq!(role["Properties"].get("ManagedPolicyArns"), None, "{id}");
        for statement in statements(id) {
            assert!(
                statement["Action"].is_array() && statement["Resource"].is_array(),
                "{id}: {statement}"
            );
            assert!(!statement["Action"].to_string().contains('*'), "{id}: {statement}");
            let is_of_the_stack = |resource: &Value| resource.as_str().unwrap().contains('<');
            assert!(list(&statement["Resource"]).iter().all(is_of_the_stack), "{id}: {statement}");
        }
    }
}

#[test]
fn a_role_reaches_the_tables_and_secrets_that_its_route_declares_and_no_others() {
    for route in deployed_routes() {
        let mut expected = BTreeSet::new();
        for permission in route.permissions() {
            let index = permission.index.map(|name| format!("/index/{name}")).unwrap_or_default();
            let limit = if permission.attributes.is_empty() {
                vec![]
            } else {
                [permission.attributes, &["pk", "sk"]].concat()
            };
            expected.insert((
                permission.action.iam(),
                format!("{}Table{index}", permission.table.name()),
                BTreeSet::from_iter(limit),
            ));
        }
        for secret in ["PepperSecret", "ConfigSecret"].into_iter().filter(|_| route.reads_secrets())
        {
            expected.insert(("secretsmanager:GetSecretValue", secret.to_owned(), BTreeSet::new()));
        }
        if route.path().starts_with("/v1/console/sso") {
            expected.insert((
                "secretsmanager:GetSecretValue",
                "SsoSecret".to_owned(),
                BTreeSet::new(),
            ));
        }
        let mut granted = permissions(route.name());
        granted.retain(|(action, ..)| {
            action.starts_with("dynamodb:") || action.starts_with("secretsmanager:")
        });
        assert_eq!(granted, expected, "{}", route.name());
    }
}

#[test]
fn only_the_sign_in_functions_reach_the_sso_secret() {
    let policies = [resources("AWS::IAM::Role"), resources("AWS::IAM::ManagedPolicy")].concat();
    let naming = policies.into_iter().filter(|(_, it)| it.to_string().contains("SsoSecret"));
    let ids: BTreeSet<_> = naming.map(|(id, _)| id.to_string()).collect();
    assert_eq!(Vec::from_iter(ids), ["BeginSignInRole", "FinishSignInRole", "GetSsoStatusRole"]);
}

#[test]
fn the_health_function_can_only_write_its_own_log() {
    let name = name_of("GET /v1/health");
    let own_log = |action| (action, format!("{name}Logs"), BTreeSet::new());
    assert_eq!(
        permissions(name),
        BTreeSet::from(["logs:CreateLogStream", "logs:PutLogEvents"].map(own_log))
    );
}

#[test]
fn a_function_that_only_reads_cannot_change_what_a_key_may_do() {
    for route in deployed_routes().iter().filter(|route| route.method() == Some(http::Method::GET))
    {
        for (action, target, limit) in permissions(route.name()) {
            if target == "KeysTable"
                && !["dynamodb:BatchGetItem", "dynamodb:Query"].contains(&action)
            {
                assert_eq!(action, "dynamodb:UpdateItem", "{}", route.name());
                assert!(
                    !limit.is_empty()
                        && !limit.contains("scopes")
                        && !limit.contains("ipAllowlist"),
                    "{limit:?}"
                );
            }
        }
    }
}

fn name_of(route_key: &str) -> &'static str {
    deployed_routes().iter().find(|route| route.route_key() == route_key).unwrap().name()
}

fn statements(role: &str) -> impl Iterator<Item = &'static Value> + use<> {
    let policies = list(&deployed(true)[role]["Properties"]["Policies"]);
    policies.iter().flat_map(|policy| list(&policy["PolicyDocument"]["Statement"]))
}

/// Each action that is not kept for an earlier release, with its resource's logical id and the attributes that it is limited to.
fn permissions(name: &str) -> BTreeSet<(&'static str, String, BTreeSet<&'static str>)> {
    let texts = |value: &'static Value| {
        value.as_array().into_iter().flatten().map(|text| text.as_str().unwrap())
    };
    let mut all = BTreeSet::new();
    for statement in statements(&format!("{name}Role")).filter(|it| it["Sid"].is_null()) {
        let limit = &statement["Condition"]["ForAllValues:StringEquals"]["dynamodb:Attributes"];
        for resource in list(&statement["Resource"]) {
            let target = resource.as_str().unwrap().replace(".Arn", "").replace(['<', '>'], "");
            all.extend(
                texts(&statement["Action"])
                    .map(|action| (action, target.clone(), texts(limit).collect())),
            );
        }
    }
    all
}
