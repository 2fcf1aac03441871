"""The runbooks of docs/backup.md on the emulator: a point-in-time copy, and then the loss of a whole stack."""

import os
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import boto3
from emulator import STACK, bridge_routes, deploy, ministack, resources
from support import ME, REPOSITORY, call, data, run

PAGE = (REPOSITORY / "docs/backup.md").read_text()


def follow(heading):
    """Runs the `keyward` commands of the first block under a heading, and gives what each printed."""
    block = re.search(r"```sh\n(.*?)```", PAGE.split(f"# {heading}\n")[1], re.DOTALL)[1]
    lines = re.findall(r"^ *(keyward .*)", block.replace("keyward-prod", STACK), re.MULTILINE)
    assert lines, heading
    return [keyward(*shlex.split(line, comments=True)[1:]) for line in lines]


def keyward(*words):
    return run(os.environ["COMMAND"], *words)


def codes(url, keys):
    return [call("GET", url + ME, key["key"])[1].get("code", "OK") for key in keys]


def from_a_table(url, admin):
    """Two keys are lost, of which one was revoked after the copy's time."""
    keys = [data(201, call("POST", f"{url}/api/keys/create", admin, {"name": "Acme"})) for _ in range(2)]
    dynamodb, table = boto3.client("dynamodb"), resources()["KeysTable"]
    dynamodb.restore_table_to_point_in_time(
        SourceTableName=table, TargetTableName="rescue", RestoreDateTime=datetime.now(UTC)
    )
    dynamodb.get_waiter("table_exists").wait(TableName="rescue", WaiterConfig={"Delay": 1})
    data(200, call("DELETE", f"{url}/api/keys/{keys[1]['id']}", admin))
    for key in keys:
        dynamodb.delete_item(TableName=table, Key={"pk": {"S": f"KEY#{key['id']}"}, "sk": {"S": "-"}})
    follow("From a point-in-time copy")
    assert codes(url, keys) == ["OK", "API_KEY_REVOKED"]
    return keys


def back_up():
    follow("Backing up")


def in_a_new_stack(source, admin, keys, usage):
    """A second emulator stands for another Region. `usage` is a tenant with the credits that it had used."""
    files = {name: Path(name).read_bytes() for name in ["backup.jsonl", "pepper.json"]}
    Path("region").mkdir()
    os.chdir("region")
    with ministack():
        for name, contents in files.items():
            Path(name).write_bytes(contents)
        deploy(source, "ReferenceApis=false")
        printed = follow("A lost Region or account")
        assert "does not reach back" in printed[-1], printed
        url = bridge_routes()
        assert codes(url, keys) == ["OK", "API_KEY_REVOKED"]
        restored = data(200, call("GET", f"{url}/api/tenants/{usage[0]}/usage", admin))
        assert restored["total"]["credits"] == usage[1] > 0, (restored, usage)
