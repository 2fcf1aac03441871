"""Tries the OpenAPI document with schemathesis, and with a client generated from it."""

import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

url, admin, tools = os.environ["URL"], os.environ["ADMIN_KEY"], Path(sys.executable).parent
document = f"{url}/v1/openapi.json"


def fuzz():
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_headers_conformance,response_schema_conformance"
    command = [tools / "schemathesis", "run", document, "--header", f"X-API-Key: {admin}"]
    command += ["--checks", checks, "--phases", "examples,fuzzing", "--seed", "7", "--max-examples", "8"]
    command += ["--generation-database", "none", "--no-shrink", "--suppress-health-check", "all"]
    command += ["--request-timeout", "60", "--report", "junit", "--report-junit-path", "report.xml"]
    subprocess.run(command, check=True, stdout=sys.stderr)
    return Path("report.xml").read_text().count("<testcase ")


def generated_client():
    Path("config.json").write_text(json.dumps({"post_hooks": []}))
    command = [tools / "openapi-python-client", "generate", "--url", document, "--meta", "none"]
    command += ["--output-path", "keyward", "--config", "config.json"]
    report = subprocess.run(command, check=True, capture_output=True, text=True)
    assert "Unable to" not in report.stdout + report.stderr, report
    sys.path.insert(0, ".")
    package, models = importlib.import_module("keyward"), importlib.import_module("keyward.models")

    def call(operation, key, **arguments):
        client = package.AuthenticatedClient(base_url=url, token=key)
        return importlib.import_module(f"keyward.api.{operation}").sync(client=client, **arguments)

    made = call("keys.create_key", admin, body=models.NewKey(name="Generated", scopes=["a:b"])).data
    used = call("auth.get_own_key", made.key).data
    revoked = importlib.import_module("keyward.api.keys.revoke_key").sync(
        made.id, client=package.AuthenticatedClient(base_url=url, token=admin)
    )
    return [used.name, revoked.data.deleted, call("auth.get_own_key", made.key).code]


print(json.dumps({"fuzz": fuzz, "client": generated_client}[os.environ["PART"]]()))
