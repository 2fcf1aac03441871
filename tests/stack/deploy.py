"""Deploys to ministack from the folder SOURCE, an unpacked archive or a built checkout. COMMAND is `keyward`."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

import boto3
from emulator import bridge_queues, bridge_routes, ministack, resources
from support import ME, REPOSITORY, call, data, main_job, run, until

STACK = "keyward-dev"
hooks = []


class Receiver(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(404)

    def do_POST(self):
        hooks.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
        self.send_response_only(204)
        self.end_headers()


def printed(start):
    return shlex.split(re.search(f"^{start} .*", (REPOSITORY / "README.md").read_text(), re.MULTILINE)[0])


def deploy(*overrides):
    """As the README prints it. No Rust is on the path."""
    more = ["--parameter-overrides", "WebhookAllowCidrs=127.0.0.1", *overrides] if overrides else []
    environment = os.environ | {"PATH": str(Path(sys.executable).parent), "SAM_CLI_POLL_DELAY": "1"}
    run(*printed("sam deploy"), *more, cwd=os.environ["SOURCE"], env=environment)
    bridge_queues()


def doctor(*options):
    """Whether it succeeded, and the checks that failed."""
    command = [os.environ["COMMAND"], "doctor", "--stack", STACK, "--json", *options]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    print(json.loads(done.stdout)[-1], file=sys.stderr)
    return [done.returncode == 0, *(it["check"] for it in json.loads(done.stdout) if not it["passed"])]


receiver = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
Thread(target=receiver.serve_forever, daemon=True).start()
hook_url = f"http://127.0.0.1:{receiver.server_port}/hook"

with TemporaryDirectory() as scratch, chdir(scratch), ministack():
    if "--build" in sys.argv:
        subprocess.run(printed("sam build"), cwd=os.environ["SOURCE"], stdout=sys.stderr, check=True)
    deploy()
    seen = {"doctorWithNoRoutes": doctor("--url", hook_url)}
    url = bridge_routes(STACK)
    admin = json.loads(run(os.environ["COMMAND"], "admin", "create", "--stack", STACK, "--json"))["key"]
    key = data(201, call("POST", f"{url}/api/keys/create", admin, {"tier": "pro"}))
    seen["mainJob"] = main_job(url, admin)
    seen["markets"] = call("GET", f"{url}/v1/markets", key["key"])[0]

    # This changes every function, and takes the reference APIs away.
    deploy("ReferenceApis=false", "KeyPrefix=acme")
    seen["afterUpdate"] = data(200, call("GET", url + ME, key["key"]))["id"] == key["id"]
    seen["referenceAfterUpdate"] = "ListMarketsFunction" in resources(STACK)
    hooked = data(201, call("POST", f"{url}/api/keys/create", admin, {"webhookUrl": hook_url}))
    seen["newPrefix"] = hooked["key"].split("_")[0]
    event = {"tenantId": hooked["tenantId"], "type": "order.shipped", "data": {}}
    published = data(202, call("POST", f"{url}/api/events", admin, event))
    seen["webhook"] = until("the webhook", lambda: hooks, 150)[0]["id"] == published["id"]

    seen["doctor"] = doctor("--url", url, "--webhook-url", hook_url)
    seen["doctorWithNoReceiver"] = doctor("--url", url)
    boto3.client("dynamodb").delete_table(TableName=resources(STACK)["CountersTable"])
    seen["doctorWithNoTable"] = doctor("--url", url)
assert seen == {
    "doctorWithNoRoutes": [False, "health"],
    "mainJob": [200, 429, 200, "API_KEY_REVOKED"],
    "markets": 200,
    "afterUpdate": True,
    "referenceAfterUpdate": False,
    "newPrefix": "acme",
    "webhook": True,
    "doctor": [True],
    "doctorWithNoReceiver": [True],
    "doctorWithNoTable": [False, "tables"],
}, seen
print(json.dumps(seen))
