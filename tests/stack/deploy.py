"""Deploys to ministack from the folder SOURCE, an unpacked archive or a built checkout. COMMAND is `keyward`."""

import json
import os
import subprocess
import sys
from contextlib import chdir
from tempfile import TemporaryDirectory

import boto3
from emulator import STACK, bridge_routes, deploy, ministack, printed, resources
from receiver import receive
from recovery import back_up, from_a_table, in_a_new_stack
from samtranslator.yaml_helper import yaml_parse
from support import ME, REPOSITORY, call, data, main_job, run, until

SOURCE = os.environ["SOURCE"]


def layer_settings(action):
    """Creates or updates a stack that takes its settings as the tower layer's example does, and gives them."""
    example = yaml_parse((REPOSITORY / "examples/rust-lambda/template.yaml").read_text())
    value = example["Resources"]["OrdersFunction"]["Properties"]["Environment"]["Variables"]["KEYWARD_STACK"]
    copy = {"Type": "AWS::SSM::Parameter", "Properties": {"Name": "/copy", "Type": "String", "Value": value}}
    body = json.dumps({"Parameters": example["Parameters"], "Resources": {"Copy": copy}})
    named = {"ParameterKey": "KeywardSettings", "ParameterValue": f"/keyward/{STACK}/layer"}
    stacks = boto3.client("cloudformation")
    getattr(stacks, f"{action}_stack")(StackName="orders", TemplateBody=body, Parameters=[named])
    stacks.get_waiter(f"stack_{action}_complete").wait(StackName="orders", WaiterConfig={"Delay": 1})
    return boto3.client("ssm").get_parameter(Name="/copy")["Parameter"]["Value"]


def doctor(*options):
    """Whether it succeeded, the checks that failed, and then those that warned, each after a question mark."""
    command = [os.environ["COMMAND"], "doctor", "--stack", STACK, "--json", *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=600)
    findings = json.loads(done.stdout)
    print([it for it in findings if it["warning"] or not it["passed"]], file=sys.stderr)
    failed = [it["check"] for it in findings if not it["passed"]]
    return [done.returncode == 0, *failed, *(f"?{it['check']}" for it in findings if it["warning"])]


hook_url, hooks = receive()

with TemporaryDirectory() as scratch, chdir(scratch), ministack():
    if "--build" in sys.argv:
        subprocess.run(printed("sam build"), cwd=SOURCE, stdout=sys.stderr, check=True)
    deploy(SOURCE)
    seen = {"doctorWithNoRoutes": doctor("--url", hook_url)}
    url = bridge_routes()
    assert "KEYWARD_PUBLIC_TIER=false" in layer_settings("create")
    admin = json.loads(run(os.environ["COMMAND"], "admin", "create", "--stack", STACK, "--json"))["key"]
    key = data(201, call("POST", f"{url}/api/keys/create", admin, {"tier": "pro"}))
    seen["mainJob"] = main_job(url, admin)
    seen["nested"] = data(200, call("GET", f"{url}/api/connection", admin))["originSecret"]
    assert call("GET", f"{url}/v1/ready")[1]["version"] == run(os.environ["COMMAND"], "--version").split()[1]
    seen["markets"] = call("GET", f"{url}/v1/markets", key["key"])[0]

    # This changes every function, and takes the reference APIs away.
    topic = boto3.client("sns").create_topic(Name="alarms")["TopicArn"]
    deploy(SOURCE, "ReferenceApis=false", "KeyPrefix=acme", "PublicTier=true", f"AlarmTopic={topic}")
    nested = boto3.client("lambda").get_function_configuration(
        FunctionName=resources()["GetConnectionFunction"]
    )
    seen["nestedAfterUpdate"] = nested["Environment"]["Variables"]["KEYWARD_KEY_PREFIX"]
    assert "KEYWARD_PUBLIC_TIER=true" in layer_settings("update")
    seen["afterUpdate"] = data(200, call("GET", url + ME, key["key"]))["id"] == key["id"]
    seen["referenceAfterUpdate"] = "ListMarketsFunction" in resources()
    hooked = data(201, call("POST", f"{url}/api/keys/create", admin, {"webhookUrl": hook_url}))
    seen["newPrefix"] = hooked["key"].split("_")[0]
    event = {"tenantId": hooked["tenantId"], "type": "order.shipped", "data": {}}
    published = data(202, call("POST", f"{url}/api/events", admin, event))
    seen["webhook"] = until("the webhook", lambda: hooks, 150)[0]["id"] == published["id"]

    def billed():
        return data(200, call("GET", f"{url}/api/tenants/{key['tenantId']}/usage", admin))["total"]["credits"]

    seen["usage"] = until("the usage", billed, 150)
    restored = from_a_table(url, admin)
    back_up()
    seen["doctor"] = doctor("--url", url, "--webhook-url", hook_url)
    queue = boto3.client("sqs").create_queue(QueueName="alarms")["QueueUrl"].split("/")[-1]
    pager = f"arn:aws:sqs:us-east-1:000000000000:{queue}"
    boto3.client("sns").subscribe(TopicArn=topic, Protocol="sqs", Endpoint=pager)
    seen["doctorWithNoReceiver"] = doctor("--url", url)
    config = {"SecretId": resources()["ConfigSecret"]}
    secrets = boto3.client("secretsmanager")
    secrets.put_secret_value(**config, SecretString=json.dumps({"KEYWARD_ORIGIN_SECRET": "a" * 32}))
    seen["doctorWithNoOriginSecret"] = doctor("--url", url)
    boto3.client("dynamodb").delete_table(TableName=resources()["CountersTable"])
    seen["doctorWithNoTable"] = doctor("--url", url)
    in_a_new_stack(SOURCE, admin, restored, (key["tenantId"], seen["usage"]))
assert seen == {
    "doctorWithNoRoutes": [False, "health", "?alarms"],
    "mainJob": [200, 429, 200, "API_KEY_REVOKED"],
    "nested": "absent",
    "nestedAfterUpdate": "acme",
    "markets": 200,
    "afterUpdate": True,
    "referenceAfterUpdate": False,
    "newPrefix": "acme",
    "webhook": True,
    "usage": 1,
    "doctor": [True, "?alarms"],
    "doctorWithNoReceiver": [True],
    "doctorWithNoOriginSecret": [True, "?forwarding"],
    "doctorWithNoTable": [False, "tables"],
}, seen
print(json.dumps(seen))
