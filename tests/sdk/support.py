"""A proxy that records and spoils an SDK's calls, and the applications that make them."""

import json
import os
import re
import selectors
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit

import httpx
from jsonschema import Draft202012Validator

ROOT = Path(__file__).parents[2]
DENO = str(Path(sys.executable).with_name("deno"))
APPS = {
    "fastapi": [sys.executable, "fastapi_app.py"],
    "flask": [sys.executable, "flask_app.py"],
    "django-wsgi": [sys.executable, "django_app.py", "wsgi"],
    "django-asgi": [sys.executable, "django_app.py", "asgi"],
    "express": ["node", "express_app.js"],
    "fetch": [DENO, "run", "--quiet", "--allow-net=127.0.0.1", "--allow-env", "--allow-read", "fetch_app.js"],
}
BILLING_APPS = {
    **{f"billing-{name}": [sys.executable, "billing.py", name] for name in ["fastapi", "flask", "django"]},
    "billing-express": ["node", "billing.js", "express"],
    "billing-fetch": [*APPS["fetch"][:-1], "billing.js", "fetch"],
}
OPENAPI = json.loads((ROOT / "functions/meta/openapi.json").read_text())
# Replies that never end: how each starts, and what it then repeats.
STALLS = {
    "hang": (b"", b""),
    "slow headers": (b"HTTP/1.1 200 OK\r\nx-slow: ", b"a"),
    "slow body": (b"HTTP/1.1 200 OK\r\ncontent-length: 1000000\r\n\r\n", b" "),
    "huge body": (b"HTTP/1.1 200 OK\r\n\r\n" + b" " * 2**24, b" "),
}
JS_CHECK = "const check = (client) => client.admit(key, {}, () => 200).catch((refusal) => refusal.status);"
direct = httpx.Client(base_url=os.environ["URL"], timeout=60)


def admin(line, body=None):
    reply = direct.request(*line.split(), json=body, headers={"X-API-Key": os.environ["ADMIN_KEY"]})
    assert reply.is_success, reply.text
    return reply.json()["data"]


def verify(customer, **more):
    return admin("POST /api/keys/verify", {"key": customer["key"], **more})


def answer(data):
    """A success, for a proxy to give in Keyward's place."""
    return 200, json.dumps({"success": True, "data": data})


def used(customer):
    return admin(f"GET /api/tenants/{customer['tenantId']}/limits")["limits"][0]["used"]


def records(customer):
    """The customer's charges, oldest first, once the usage worker has caught up."""
    admin("POST /_dev/clock", {"advanceSeconds": 0})
    found, more = [], ""
    while more is not None:
        page = admin(f"GET /api/tenants/{customer['tenantId']}/charges?limit=100{more}")
        found, more = found + page["charges"], page["cursor"] and f"&cursor={quote(page['cursor'])}"
    return found[::-1]


def eventually(read, expected):
    """The deadline is only so that a hang ends as a failure."""
    deadline = time.monotonic() + 60
    while (found := read()) != expected and time.monotonic() < deadline:
        time.sleep(0.02)
    assert found == expected


def environment(proxy, **more):
    own = {"KEYWARD_URL": proxy.url, "KEYWARD_KEY": os.environ["BACKEND_KEY"]}
    return {**os.environ, **own, "NODE_PATH": "/usr/share/nodejs", "DENO_NO_UPDATE_CHECK": "1", **more}


def run(command, folder, proxy, **settings):
    ran = subprocess.run(
        command,
        cwd=folder,
        env=environment(proxy, **settings),
        capture_output=True,
        text=True,
        check=False,
        timeout=120,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def node(script, folder, proxy, **given):
    """Runs the body of an async function, with `given` as constants, and gives what it returns."""
    constants = "".join(f"const {name} = {json.dumps(value)};" for name, value in given.items())
    start = 'import assert from "node:assert"; import { Keyward } from "keyward";'
    script = f"{start}{constants} console.log(JSON.stringify(await (async () => {{{script}\n}})() ?? null)); process.exit();"
    return json.loads(run(["node", "--input-type=module", "-e", script], folder, proxy))


def in_background(work, *arguments):
    """A future, on a thread that cannot keep the tests from ending."""
    future = Future()

    def complete():
        try:
            future.set_result(work(*arguments))
        except BaseException as error:  # noqa: BLE001 - The future raises it.
            future.set_exception(error)

    threading.Thread(target=complete, daemon=True).start()
    return future


def manual(heading, language):
    """The examples in one section of the SDKs' manual."""
    section = re.split(r"\n##+ ", (ROOT / "docs/sdks.md").read_text().partition(f"# {heading}\n")[2])[0]
    examples = re.findall(f"```{language}\n(.*?)```", section, re.DOTALL)
    assert examples, heading
    return examples


class Server:
    def __init__(self, name, folder, proxy, **settings):
        self.log = folder / "-".join([name, *settings, "log"])
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                (APPS | BILLING_APPS)[name],
                cwd=folder,
                env=environment(proxy, **settings),
                stdout=subprocess.PIPE,
                stderr=log,
            )
        port = self.process.stdout.readline().decode().strip()
        assert port, self.log.read_text()
        # The application may close a connection after a handler has thrown.
        self.client = httpx.Client(
            base_url=f"http://127.0.0.1:{port}",
            timeout=60,
            headers={"Connection": "close"},
            limits=httpx.Limits(max_connections=None),
        )

    def get(self, path, customer, **headers):
        return self.client.get(path, headers={"X-API-Key": customer["key"], **headers})

    def runs(self):
        """How often a guarded handler has run."""
        return int(self.client.get("/health").text)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()


class Proxy(ThreadingHTTPServer):
    """`spoil` is given each call, and gives None to pass it on, a status, a body and any headers, "lose", "cut", or one of `STALLS`.

    "lose" passes the call on and drops its reply; "cut" drops the call. Refunds by id, which follow any spoiled check in
    the background, are kept apart from `calls`: they go in `refunds`, and to `spoil_refund`.
    """

    request_queue_size = 1024

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), Relay)
        self.url, self.target = (
            f"http://127.0.0.1:{self.server_port}",
            httpx.Client(base_url=target, timeout=60),
        )
        self.calls, self.spoil = [], lambda _: None
        self.refunds, self.spoil_refund = [], lambda _: None
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, *about):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(*about)

    def check_and_reset(self):
        calls, self.calls, self.spoil = self.calls, [], lambda _: None
        refunds, self.refunds, self.spoil_refund = self.refunds, [], lambda _: None
        for call in calls + refunds:
            check_documented(call)


class Relay(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def relay(self):
        length = int(self.headers.get("content-length", 0))
        if len(body := self.rfile.read(length)) < length:
            raise ConnectionAbortedError("The SDK gave this call up part-way")
        call = {"method": self.command, "url": urlsplit(self.path), "headers": self.headers}
        call |= {"body": json.loads(body) if body else None, "connection": self.client_address}
        is_refund_by_id = "secondsAgo" in (call["body"] or {})
        spoil = self.server.spoil_refund if is_refund_by_id else self.server.spoil
        (self.server.refunds if is_refund_by_id else self.server.calls).append(call)
        outcome = spoil(call)
        if outcome in (None, "lose"):
            reply = self.server.target.request(
                self.command, self.path, content=body, headers=dict(self.headers)
            )
            outcome = outcome or (reply.status_code, reply.text)
        if isinstance(outcome, str) and outcome in STALLS:
            self.stall(*STALLS[outcome])
            call["was_dropped"] = True
        if isinstance(outcome, str):
            self.close_connection = True
            return
        self.send_response(outcome[0])
        self.send_header("content-length", str(len(outcome[1].encode())))
        for name, value in {"location": self.path, **dict(*outcome[2:])}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(outcome[1].encode())

    def stall(self, start, more):
        """Goes on until the SDK closes the connection."""
        with suppress(OSError), selectors.DefaultSelector() as closing:
            closing.register(self.connection, selectors.EVENT_READ)
            self.wfile.write(start)
            while not closing.select(0.05):
                self.wfile.write(more)

    do_GET = do_POST = do_PATCH = do_DELETE = relay

    def log_message(self, *_):
        pass


def check_documented(call):
    path, paths = call["url"].path, OPENAPI["paths"]
    template = (
        path
        if path in paths
        else next(it for it in paths if re.fullmatch(re.sub(r"\{\w+\}", r"\\w+", it), path))
    )
    operation = paths[template][call["method"].lower()]
    documented = {parameter["name"].lower() for parameter in operation.get("parameters", [])}
    sent = {name.lower() for name, _ in parse_qsl(call["url"].query)}
    assert sent | ({"idempotency-key"} & {name.lower() for name in call["headers"]}) <= documented, call
    if call["body"] is None:
        assert not operation.get("requestBody", {}).get("required"), call
    else:
        schema = operation["requestBody"]["content"]["application/json"]["schema"]
        Draft202012Validator({**schema, "components": OPENAPI["components"]}).validate(call["body"])


def check(keyward, client, key):
    try:
        with client.admit(key, keyward.Rule()):
            return 200
    except keyward.Refused as refusal:
        return refusal.status


async def check_async(keyward, client, key):
    try:
        async with client.admit(key, keyward.Rule()):
            return 200
    except keyward.Refused as refusal:
        return refusal.status
