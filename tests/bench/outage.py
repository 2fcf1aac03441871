"""Real applications under a steady load, while the Keyward behind them hangs, refuses connections, and restarts.

Requests go out on schedule, whether or not earlier ones have been answered. Recovery is the time from
Keyward's return until the application answers a new guarded request with 200, and fails none after it.

This part takes about 3 minutes, and can run without the Lambda functions: build `keyward`, and run `make
bench-outage COMMAND=target/debug/keyward`.
"""

import asyncio
import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

import children
from serving import EXPRESS, UVICORN, free_port, serving
from store import ADMIN
from wire import message, read_message

# The SDKs' default, in seconds.
TIMEOUT = 5
GUARDED_A_SECOND, UNGUARDED_A_SECOND = 50, 10
HANG, REFUSAL, AFTERWARDS, PATIENCE = 15, 4, 4, 30


class Answer(NamedTuple):
    """A status of 0 means that none came."""

    sent: float
    came: float
    status: int


async def measure(command, python, scratch):
    gunicorn = [python, *["-m", "gunicorn", "--threads", "8", "--bind", "127.0.0.1:{port}"]]
    applications = {
        "fastapi": [python, *UVICORN],
        "flask": [*gunicorn, "apps:on_flask()"],
        "flask_4_connections": [*gunicorn, "apps:on_flask(max_connections=4)"],
        "express": EXPRESS,
    }
    figures = {}
    for name, application in applications.items():
        print(f"  {name}", file=sys.stderr)
        with (
            Keyward(command, scratch / f"outage-{name}") as keyward,
            serving(application, f"127.0.0.1:{keyward.port}", keyward.folder) as (port, _),
        ):
            await keyward.start()
            key = await keyward.new_key()
            await until_served(port, key)
            figures[name] = {
                fault.__name__: await under_load(fault(keyward), port, key)
                for fault in (hang, refusal, restart)
            }
    every = [it for faults in figures.values() for it in faults.values()]
    return {
        "sdk_outage": figures,
        "outage_slowest_vs_timeout": max(it["slowest_guarded_s"] for it in every) / TIMEOUT,
        "outage_recovery_s": max(it["recovery_s"] for it in every),
    }


async def hang(keyward):
    keyward.process.send_signal(signal.SIGSTOP)
    try:
        await asyncio.sleep(HANG)
    finally:
        keyward.process.send_signal(signal.SIGCONT)


async def refusal(keyward):
    await keyward.stop(signal.SIGTERM)
    await asyncio.sleep(REFUSAL)
    await keyward.start()


async def restart(keyward):
    await keyward.stop(signal.SIGKILL)
    await keyward.start()


async def under_load(fault, port, key):
    """`fault` ends when Keyward is back."""
    done = asyncio.Event()
    loads = asyncio.gather(
        load(port, "/orders", key, GUARDED_A_SECOND, done),
        load(port, "/health", "", UNGUARDED_A_SECOND, done),
    )
    await asyncio.sleep(1)
    await fault
    back = time.monotonic()
    await asyncio.sleep(AFTERWARDS)
    done.set()
    guarded, unguarded = await loads
    assert {it.status for it in guarded} <= {0, 200, 503}, {it.status for it in guarded}
    last_failure = max([back, *(it.sent for it in guarded if it.status != 200)])
    recovered = min((it.came for it in guarded if it.sent > last_failure), default=back + PATIENCE)
    return {
        "slowest_guarded_s": max(it.came - it.sent for it in guarded),
        "slowest_unguarded_s": max(it.came - it.sent for it in unguarded),
        "recovery_s": recovered - back,
        "answered_503": sum(it.status == 503 for it in guarded),
        "unanswered": sum(it.status == 0 for it in guarded + unguarded),
    }


async def load(port, path, key, a_second, done):
    """Requests go out on schedule, whether or not the earlier ones have been answered."""
    start, requests = time.monotonic(), []
    while not done.is_set():
        requests.append(asyncio.create_task(get(port, path, key)))
        await asyncio.sleep(start + len(requests) / a_second - time.monotonic())
    return await asyncio.gather(*requests)


async def get(port, path, key):
    sent, status = time.monotonic(), 0
    with suppress(OSError, asyncio.IncompleteReadError):
        async with asyncio.timeout(PATIENCE):
            status, _ = await exchange(port, f"GET {path}", key, b"")
    return Answer(sent, time.monotonic(), status)


async def exchange(port, line, key, body):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        headers = {"host": f"127.0.0.1:{port}", "x-api-key": key, "connection": "close"}
        writer.write(message(f"{line} HTTP/1.1", headers, body))
        first, _, answer = await read_message(reader)
        return int(first.split()[1]), answer
    finally:
        writer.close()


async def until_served(port, key):
    async with asyncio.timeout(60):
        while (await get(port, "/orders", key)).status != 200:
            await asyncio.sleep(0.1)


class Keyward(ExitStack):
    """A `keyward dev` that comes back on the same port, with the same data."""

    def __init__(self, command, folder):
        super().__init__()
        folder.mkdir()
        self.folder, self.port = folder, free_port()
        self.command = [command, "dev", "--port", str(self.port), "--data-dir", folder / "data"]

    async def new_key(self):
        fields = json.dumps({"tier": "mm", "scopes": ["orders:read"]}).encode()
        return json.loads((await exchange(self.port, "POST /api/keys/create", ADMIN, fields))[1])["data"][
            "key"
        ]

    async def start(self):
        variables = {"ADMIN_API_KEYS": ADMIN, "KEYWARD_LOG": "error"}
        log = self.enter_context((self.folder / "keyward.log").open("a"))
        self.process = self.enter_context(
            children.running(self.command, env=variables, stdout=subprocess.PIPE, stderr=log)
        )
        is_up = await asyncio.to_thread(any, ("listening on" in line for line in self.process.stdout))
        assert is_up, "keyward dev did not start"

    async def stop(self, how):
        self.process.send_signal(how)
        await asyncio.to_thread(self.process.wait)
