"""Holds the AWS calls that a whole test run recorded against each function's role, after SAM's transform."""

import json
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
transformed = subprocess.check_output(
    [sys.executable, HERE / "transform.py", HERE / "../../infra/template.yaml"]
)
RESOURCES = json.loads(transformed)["Resources"]
# What Lambda itself calls with a function's role, to feed it from each kind of source.
POLLING = {
    "Arn": "sqs:ReceiveMessage sqs:DeleteMessage sqs:GetQueueAttributes",
    "StreamArn": "dynamodb:DescribeStream dynamodb:GetRecords dynamodb:GetShardIterator dynamodb:ListStreams",
}


def of_type(kind):
    return {name: it["Properties"] for name, it in RESOURCES.items() if it["Type"] == kind}


def target(resource):
    """`KeysTable`, `KeysTable/index/byKind`, `WebhooksTable/stream` and so on."""
    match resource:
        case {"Ref": name} | {"Fn::GetAtt": [name, "Arn"]}:
            return name
        case {"Fn::GetAtt": [name, "StreamArn"]}:
            return f"{name}/stream"
        # A connection's id is the one thing that cannot be named in advance.
        case {"Fn::Sub": text} if text.endswith(":${WebSocketApi}/ws/POST/@connections/*"):
            return "WebSocketApi"
        case {"Fn::Sub": text} if "*" not in text:
            return re.sub(r"\$\{(\w+)\.Arn\}", r"\1", text)
    sys.exit(f"a policy has a wildcard, or a resource outside the stack: {resource}")


def allowed(function):
    for policy in RESOURCES[function["Role"]["Fn::GetAtt"][0]]["Properties"]["Policies"]:
        for it in policy["PolicyDocument"]["Statement"]:
            limit = (
                it.get("Condition", {}).get("ForAllValues:StringEquals", {}).get("dynamodb:Attributes", [])
            )
            yield from (
                (action, target(on), frozenset(limit)) for action in it["Action"] for on in it["Resource"]
            )


def calls_by_lambda(name, function):
    for action in ("logs:CreateLogStream", "logs:PutLogEvents"):
        yield action, target(function["LoggingConfig"]["LogGroup"]), None
    for mapping in of_type("AWS::Lambda::EventSourceMapping").values():
        if mapping["FunctionName"] == {"Ref": name}:
            source = mapping["EventSourceArn"]
            yield from ((action, target(source), None) for action in POLLING[source["Fn::GetAtt"][1]].split())
            if "DestinationConfig" in mapping:
                yield (
                    "sqs:SendMessage",
                    target(mapping["DestinationConfig"]["OnFailure"]["Destination"]),
                    None,
                )


def covers(permission, call):
    limit, attributes = permission[2], call[2]
    return permission[:2] == tuple(call[:2]) and (
        not limit or attributes is not None and limit >= set(attributes)
    )


recorded = [json.loads(line) for file in Path(sys.argv[1]).glob("*.jsonl") for line in file.open()]
faults, count = set(), 0
functions = of_type("AWS::Lambda::Function")
for name, function in functions.items():
    permissions = set(allowed(function))
    calls = [it[1:] for it in recorded if f"{it[0]}Function" == name] + list(calls_by_lambda(name, function))
    count += len(permissions)
    faults |= {
        f"{name} lacks {it[0]} on {it[1]}" for it in calls if not any(covers(p, it) for p in permissions)
    }
    faults |= {
        f"{name} never used {p[0]} on {p[1]}" for p in permissions if not any(covers(p, it) for it in calls)
    }
if faults:
    sys.exit("\n".join(sorted(faults)))
print(f"{len(functions)} functions used all {count} of their permissions, and needed no other.")
