"""What the Python applications share.

Each has these routes. `/chat` estimates 500, and its `then` says how it goes on.
"""

import itertools
import logging
import os
import socket
import time

from keyward import OPEN, Rule

ROUTES = {
    "GET /orders": Rule("orders:read"),
    "POST /batch": Rule("orders:read", feature="batch", cost=5),
    "GET /chat": Rule(estimate=500),
    "GET /markets": Rule("markets:read", public=True),
    "/health": OPEN,
}
WITH_OPTIONS = bool(os.environ.get("WITH_OPTIONS"))
# The origin of a web page that calls the application.
PAGE = os.environ.get("PAGE")
# Adds `?api_key=`, `/tiles` and `/account`, which 0.2.0's SDK lacks the options for.
FOR_BROWSERS = bool(os.environ.get("FOR_BROWSERS"))
runs = []
logging.basicConfig(level=logging.DEBUG)


def signed_in(request):
    """The header X-User stands for a session. The request is an environ, an ASGI scope, or FastAPI's view of one."""
    return request.get("HTTP_X_USER") or dict(request.get("headers", [])).get(b"x-user", b"").decode() or None


if FOR_BROWSERS:
    ROUTES["GET /tiles"] = Rule("orders:read", count=False, charge="success")
    ROUTES["GET /account"] = Rule("orders:read", key_id=signed_in)


def options(client):
    if FOR_BROWSERS:
        return {"query_keys": True, "auth_schemes": ["api-key"]}
    proxies = ["127.0.0.1", "10.0.0.0/8", "fd00::/8"]
    given = {"client": client(timeout=1), "trusted_proxies": proxies, "auth_schemes": ["api-key", "basic"]}
    if "PATIENT" in os.environ:
        return {"client": client(timeout=120, gather=False)}
    return given if WITH_OPTIONS else {}


def ran(caller):
    runs.append(caller)
    return caller.tenant_id or ""


def chat(caller, then):
    if then == "throw":
        caller.report(7)
        raise RuntimeError("The model failed")
    return iter(["x"]) if then == "nothing" else tokens(caller, then)


def tokens(caller, then):
    for count in itertools.count(1) if then == "forever" else [1, 2, 3]:
        caller.report(min(count, 3) * 10)
        yield "x"
        time.sleep(0.01)
    if then == "break":
        raise RuntimeError("The model failed")


def listen():
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    return listener


def serve_asgi(app):
    import uvicorn

    uvicorn.Server(uvicorn.Config(app, proxy_headers=False, access_log=False)).run([listen()])


def serve_wsgi(app):
    from werkzeug.serving import make_server

    listener = listen()
    make_server("127.0.0.1", 0, app, threaded=True, fd=listener.fileno()).serve_forever()
