"""ministack on loopback, and the bridge over what it lacks.

- It ignores the routes in an API's OpenAPI body, and the roles that invoke them. `bridge_routes` adds the
  routes, and a validator checks the body.
- It does not serve the output `ApiUrl`, so requests go to `/_aws/execute-api/<id>/$default`.
- It keeps a Number parameter as text, so `bridge_queues` sets `MaximumConcurrency` again, as a number.
- It has no `RotationSchedule`, so `PepperRotationDays` stays 0.
- It forgets the ARN of a nested stack's unchanged resource, leaves a request's cookies in its headers, and
  does not say when a point-in-time copy was made. start_ministack.py mends these three.
"""

import json
import os
import re
import shlex
import time
from contextlib import contextmanager
from pathlib import Path

import boto3
from support import REPOSITORY, free_port, run, serving

STACK = "keyward-dev"


@contextmanager
def ministack():
    """Points this process, and so all that it starts, at a new emulator."""
    port = free_port()
    Path("metadata.json").write_text(json.dumps({"lastVersionCheck": time.time()}))
    os.environ |= {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "SAM_CLI_TELEMETRY": "0",
        "__SAM_CLI_APP_DIR": str(Path.cwd()),
    }
    own = {"BIND_HOST": "127.0.0.1", "GATEWAY_PORT": str(port), "TMPDIR": str(Path.cwd())}
    # Otherwise it opens two more ports, and removes containers that it takes for its own.
    own |= {"SFTP_ENABLED": "0", "IOT_MTLS_ENABLED": "0", "DOCKER_HOST": f"unix://{Path.cwd()}/no-docker"}
    python = Path(os.environ["KEYWARD_TOOLS"], "ministack/bin/python")
    with serving(
        [python, Path(__file__).with_name("start_ministack.py")],
        port,
        Path("ministack.log"),
        env=os.environ | own,
    ):
        yield


def printed(start):
    return shlex.split(re.search(f"^{start} .*", (REPOSITORY / "README.md").read_text(), re.MULTILINE)[0])


def deploy(source, *overrides):
    """As the README prints it. No Rust is on the path."""
    more = ["--parameter-overrides", "WebhookAllowCidrs=127.0.0.1", *overrides] if overrides else []
    path = str(Path(os.environ["KEYWARD_TOOLS"], "sam/bin"))
    run(*printed("sam deploy"), *more, cwd=source, env=os.environ | {"PATH": path, "SAM_CLI_POLL_DELAY": "1"})
    bridge_queues()


def resources(stack=STACK):
    """Each physical id by its logical one, the nested stack's included."""
    pages = boto3.client("cloudformation").get_paginator("list_stack_resources").paginate(StackName=stack)
    own = {it["LogicalResourceId"]: it["PhysicalResourceId"] for it in pages.search("StackResourceSummaries")}
    return own | (resources(own["NestedStack"]) if "NestedStack" in own else {})


def transformed():
    template = boto3.client("cloudformation").get_template(StackName=STACK, TemplateStage="Processed")
    return template["TemplateBody"]["Resources"]


def bridge_routes(api=None, prefix=""):
    """It ignores an API's OpenAPI body, so the routes are set from the transformed template. Gives the URL.

    With an `api` and a `prefix`, they go to another API, and to the functions whose names have that prefix.
    """
    gateway, ids = boto3.client("apigatewayv2"), resources()
    api = api or ids["HttpApi"]
    uuid = (
        boto3.client("cloudformation").describe_stacks(StackName=STACK)["Stacks"][0]["StackId"].split("/")[2]
    )
    for route in gateway.get_routes(ApiId=api, MaxResults="300")["Items"]:
        gateway.delete_route(ApiId=api, RouteId=route["RouteId"])
    for path, item in transformed()["HttpApi"]["Properties"]["Body"]["paths"].items():
        for method, operation in item.get("Fn::If", [None, item])[1].items():
            function, is_nested = re.search(
                r"\$\{(\w+Function)(?:\.Arn|(Arn))\}", json.dumps(operation)
            ).groups()
            if is_nested and function in ids:
                assert ids[function] == f"{uuid}-{function.removesuffix('Function')}", ids[function]
            if function in ids:
                arn = f"arn:aws:lambda:us-east-1:000000000000:function:{prefix}{ids[function]}"
                integration = gateway.create_integration(
                    ApiId=api, IntegrationType="AWS_PROXY", IntegrationUri=arn, PayloadFormatVersion="2.0"
                )
                route = "$default" if path.endswith("$default") else f"{method.upper()} {path}"
                gateway.create_route(
                    ApiId=api, RouteKey=route, Target=f"integrations/{integration['IntegrationId']}"
                )
    return f"{os.environ['AWS_ENDPOINT_URL']}/_aws/execute-api/{api}/$default"


def bridge_queues():
    """It keeps a Number parameter as text, and then its own queue poller fails on it."""
    functions = boto3.client("lambda")
    for mapping in functions.list_event_source_mappings()["EventSourceMappings"]:
        if scaling := mapping.get("ScalingConfig"):
            most = int(scaling["MaximumConcurrency"])
            functions.update_event_source_mapping(
                UUID=mapping["UUID"], ScalingConfig={"MaximumConcurrency": most}
            )
