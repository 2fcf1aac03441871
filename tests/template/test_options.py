"""Each of the stack's options, on and off, and the values that the template refuses."""

import json
import re
import tomllib

import pytest
from cloudformation import EVERYTHING, RELEASES, REPOSITORY, UUID, Deployment, Refused
from permissions import granted, named

BOUNDARY = "arn:aws:iam::111122223333:policy/teams/boundary"
KEY = "arn:aws:kms:eu-west-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab"
DOMAIN = {"DomainName": "keys.example.com", "DomainCertificateArn": "arn:aws:acm:eu-west-1:1:certificate/c"}
NETWORK = {"WebhookSubnetIds": "subnet-0123abcd,subnet-4567cdef", "WebhookSecurityGroupIds": "sg-0123abcd"}
HOT = {
    "POST /api/keys/verify",
    "POST /api/keys/verify-batch",
    "POST /api/keys/settle",
    "POST /api/keys/refund",
    "GET /v1/auth/check",
}
STAGE = "HttpApiApiGatewayDefaultStage"
OFF = Deployment(**EVERYTHING)


def on(**parameters):
    return Deployment(**EVERYTHING, **parameters)


def changed(deployment):
    """The resources that differ from the defaults'."""
    return {n for n, it in deployment.resources.items() if it != OFF.resources.get(n)} - {"NestedStack"}


def values(deployment, kind, name):
    """The distinct values of one property among the resources of a type."""
    return {json.dumps(it.get(name)) for it in deployment.of_type(f"AWS::{kind}").values()}


def only(value):
    return {json.dumps(value)}


def test_the_defaults_leave_what_holds_data_or_traffic_as_it_was():
    before = Deployment(RELEASES["0.2.0"], **EVERYTHING)
    # The one change, which interrupts nothing: the audit worker's stream.
    before.of_type("AWS::DynamoDB::Table")["AuditTable"]["StreamSpecification"] = {
        "StreamViewType": "NEW_IMAGE"
    }
    for kind in ["DynamoDB::Table", "SecretsManager::Secret", "SQS::Queue", "Logs::LogGroup"]:
        assert before.of_type(f"AWS::{kind}").items() <= OFF.of_type(f"AWS::{kind}").items()
    for kind in ["IAM::Role", "Lambda::Function", "ApiGatewayV2::Stage"]:
        assert all(it.keys() == OFF[name].keys() for name, it in before.of_type(f"AWS::{kind}").items())
    assert before["HttpApi"]["Body"]["servers"] == OFF["HttpApi"]["Body"]["servers"]
    assert not re.search(
        "kms|ec2", json.dumps([it["Policies"] for it in OFF.of_type("AWS::IAM::Role").values()])
    )


def test_the_permissions_boundary_is_on_every_role():
    assert values(OFF, "IAM::Role", "PermissionsBoundary") == only(None)
    bounded = on(PermissionsBoundaryArn=BOUNDARY)
    assert values(bounded, "IAM::Role", "PermissionsBoundary") == only(BOUNDARY)
    assert changed(bounded) == bounded.of_type("AWS::IAM::Role").keys() >= {"GetConnectionRole"}


def test_the_key_encrypts_all_that_is_stored():
    keyed = on(KmsKeyArn=KEY)
    for kind, name, value in [
        (
            "DynamoDB::Table",
            "SSESpecification",
            {"KMSMasterKeyId": KEY, "SSEEnabled": True, "SSEType": "KMS"},
        ),
        ("SecretsManager::Secret", "KmsKeyId", KEY),
        ("SQS::Queue", "KmsMasterKeyId", KEY),
        ("Logs::LogGroup", "KmsKeyId", KEY),
        ("Lambda::Function", "KmsKeyArn", KEY),
    ]:
        assert (values(OFF, kind, name), values(keyed, kind, name)) == (only(None), only(value))
    # SQS takes one kind of encryption at a time.
    assert [values(it, "SQS::Queue", "SqsManagedSseEnabled") for it in (OFF, keyed)] == [
        only(True),
        only(None),
    ]


def test_each_policy_may_use_the_key_through_the_services_that_it_calls_and_no_other_way():
    keyed = on(KmsKeyArn=KEY)
    roles = [named(it["Role"]) for it in keyed.of_type("AWS::Lambda::Function").values()]
    for name in [*roles, "LayerPolicy"]:
        [statement] = [it for it in keyed.statements(name) if it not in OFF.statements(name)]
        actions = {it.action for it in granted(OFF, name)}
        services = {it.split(":")[0] for it in actions} - {"execute-api"}
        through = [f"{it}.eu-west-1.amazonaws.com" for it in sorted(services)]
        assert statement["Condition"] == {"StringEquals": {"kms:ViaService": through}}, name
        assert statement["Resource"] == [KEY] and "kms:Decrypt" in statement["Action"]
        assert ("kms:GenerateDataKey" in statement["Action"]) == (name != "LayerPolicy")
    assert not [name for name in changed(keyed) if name.startswith("GatewayTo")]


def test_deletion_protection_covers_every_table_and_is_on_in_production():
    assert values(OFF, "DynamoDB::Table", "DeletionProtectionEnabled") == only(None)
    config = tomllib.loads((REPOSITORY / "samconfig.toml").read_text(encoding="utf-8"))
    production = on(
        **dict(it.split("=") for it in config["prod"]["global"]["parameters"]["parameter_overrides"])
    )
    assert values(production, "DynamoDB::Table", "DeletionProtectionEnabled") == only(True)


def test_the_default_endpoint_can_be_disabled_once_there_is_a_domain():
    def disabled(deployment):
        [server] = deployment["HttpApi"]["Body"]["servers"]
        return server["x-amazon-apigateway-endpoint-configuration"].get("disableExecuteApiEndpoint")

    assert disabled(on(**DOMAIN)) is None
    assert disabled(on(**DOMAIN, DisableDefaultEndpoint="true")) is True


def test_only_the_webhook_worker_joins_the_network_and_its_code_gains_nothing():
    joined = on(**NETWORK)
    assert changed(joined) == {"WebhookWorkerFunction", "WebhookWorkerRole"}
    assert "VpcConfig" not in OFF["WebhookWorkerFunction"]
    assert joined["WebhookWorkerFunction"]["VpcConfig"] == {
        "SubnetIds": ["subnet-0123abcd", "subnet-4567cdef"],
        "SecurityGroupIds": ["sg-0123abcd"],
    }
    allow, deny = (it for it in joined.statements("WebhookWorkerRole") if "ec2:" in str(it))
    assert "ec2:CreateNetworkInterface" in allow["Action"]
    assert (deny["Effect"], deny["Action"]) == ("Deny", ["ec2:*"])
    assert deny["Condition"] == {"Null": {"lambda:SourceFunctionArn": "false"}}


def test_the_verify_throttle_raises_only_the_routes_that_check_requests():
    assert "RouteSettings" not in OFF[STAGE]
    raised = on(VerifyThrottleRate="9000")
    assert changed(raised) == {STAGE}
    throttle = {"ThrottlingRateLimit": "9000", "ThrottlingBurstLimit": "1250"}
    assert raised[STAGE] == OFF[STAGE] | {"RouteSettings": dict.fromkeys(HOT, throttle)}


def test_direct_invocation_takes_the_role_from_those_routes_alone():
    def roleless(deployment):
        paths = deployment["HttpApi"]["Body"]["paths"].items()
        operations = ((f"{verb.upper()} {path}", it) for path, item in paths for verb, it in item.items())
        return {
            route for route, it in operations if "credentials" not in it["x-amazon-apigateway-integration"]
        }

    assert (roleless(OFF), roleless(on(DirectInvoke="true"))) == (set(), HOT)
    sources = [it["SourceArn"] for it in OFF.of_type("AWS::Lambda::Permission").values()]
    own = {it.partition("<HttpApi>/*/")[2] for it in sources if "HttpApi" in it}
    assert own == {route.replace(" ", "") for route in HOT}


@pytest.mark.parametrize(
    ("parameter", "variable", "default", "value"),
    [
        ("AdminCidrs", "KEYWARD_ADMIN_CIDRS", "", "203.0.113.0/24, 2001:db8::/32,::1,10.0.0.255"),
        ("RequireOriginSecret", "KEYWARD_REQUIRE_ORIGIN_SECRET", "false", "true"),
        (
            "ReadScopes",
            "KEYWARD_READ_SCOPES",
            "markets:read,markets:quote,portfolio:read,trades:read",
            "a:b, c.d:e/f:g",
        ),
        ("AuditRetentionDays", "KEYWARD_AUDIT_RETENTION_DAYS", "90", "3650"),
        ("ChargeRetentionDays", "KEYWARD_CHARGE_RETENTION_DAYS", "90", "400"),
        ("KeyPrefix", "KEYWARD_KEY_PREFIX", "sk", "cv_auto_"),
    ],
)
def test_a_setting_reaches_the_functions_of_both_stacks(parameter, variable, default, value):
    for deployment, expected in [(OFF, default), (on(**{parameter: value}), value)]:
        for function in ["CreateKeyFunction", "GetConnectionFunction"]:
            assert deployment[function]["Environment"]["Variables"][variable] == expected


def test_the_layers_are_told_the_settings_that_they_act_on():
    told = on(AuditRetentionDays="400", Speculation="false")["LayerSettings"]["Value"].split("; ")
    assert {"KEYWARD_AUDIT_RETENTION_DAYS=400", "KEYWARD_SPECULATION=false"} <= set(told)


@pytest.mark.parametrize("parameters", [{}, {"Audience": "api.example.com"}])
def test_a_nested_function_has_the_roots_name_and_audience(parameters):
    stack = on(**parameters)
    root, nested = (
        stack[it]["Environment"]["Variables"] for it in ("GetSettingsFunction", "GetConnectionFunction")
    )
    assert nested == root | {"KEYWARD_ROUTE": "GetConnection"}
    assert nested["KEYWARD_AUDIENCE"] == stack.outputs["Audience"]
    assert stack["GetConnectionLogs"]["LogGroupName"] == "/keyward/keyward/GetConnection"
    names = [
        it["FunctionName"] for it in stack.of_type("AWS::Lambda::Function").values() if "FunctionName" in it
    ]
    assert names and all(it.startswith(UUID) and len(it) <= 64 for it in names)


BAD = {
    "PermissionsBoundaryArn": ["boundary", "arn:aws:iam::111122223333:role/boundary"],
    "KmsKeyArn": ["alias/keyward", "arn:aws:kms:eu-west-1:111122223333:alias/keyward", KEY.split("/")[1]],
    "DeletionProtection": ["yes", "True"],
    "AdminCidrs": [
        ",",
        "office",
        "10.0.0.0/8,",
        "10.0.0.0/33",
        "10.0.0.256",
        "10.0.0",
        "010.0.0.1",
        "::/129",
    ],
    "RequireOriginSecret": ["1"],
    "DisableDefaultEndpoint": ["true", "on"],
    "WebhookSubnetIds": ["subnet-0123abcd", "subnet-0123abcd,", "vpc-0123abcd"],
    "WebhookSecurityGroupIds": ["sg-0123abcd", "default"],
    "VerifyThrottleRate": ["0", "-1", "1.5", "10k"],
    "DirectInvoke": ["yes"],
    "AuditRetentionDays": ["0", "3651", "90d", "1.5"],
    "ChargeRetentionDays": ["0", "401", "90d", "1.5"],
    "ReadScopes": [
        "orders",
        "a:b,",
        "a:*",
        "keys:verify",
        "a:b, auth:manage",
        "webhooks:read",
        "a:" + "b" * 99,
    ],
    "KeyPrefix": ["_", "_cv_", "key_", "cv_auto", "a" * 22 + "_"],
}


@pytest.mark.parametrize(("name", "value"), [(name, it) for name, values in BAD.items() for it in values])
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(Refused, match=f"^{name} "):
        Deployment(**{name: value})
