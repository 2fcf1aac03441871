"""A small API that the Python SDK guards, with the Keyward at URL."""

import os
import socket
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import httpx
import uvicorn
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse, Response, StreamingResponse

sys.path.append(str(Path(__file__).parents[2] / "sdk/python/src"))
from keyward import Caller
from keyward.fastapi import Guard

URL = os.environ["URL"]
TILE = '<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>'


def call(line, key, body=None):
    method, path = line.split()
    reply = httpx.request(method, URL + path, json=body, headers={"X-API-Key": key}, timeout=60)
    assert reply.is_success, reply.text
    return reply.json()["data"]


def admin(line, body=None):
    return call(line, os.environ["ADMIN_KEY"], body)


def new_key(**fields):
    return admin("POST /api/keys/create", {"scopes": ["orders:read", "orders:write"], **fields})


def advance_keywards_clock(seconds):
    admin("POST /_dev/clock", {"advanceSeconds": seconds})


def application():
    os.environ.update(KEYWARD_URL=URL, KEYWARD_KEY=new_key(scopes=["keys:verify"])["key"])
    app = FastAPI()
    # CORS lets every origin in, so that only Keyward can refuse one.
    app.add_middleware(CORSMiddleware, allow_origins=["*"], allow_methods=["*"], allow_headers=["*"])
    guard = Guard(app, query_keys=True)

    @app.get("/orders")
    def read(caller: Annotated[Caller, guard("orders:read")]):
        return {"keyId": caller.key_id, "token": caller.token}

    @app.put("/orders")
    def write(caller: Annotated[Caller, guard("orders:write")]):
        return {"keyId": caller.key_id}

    @app.get("/tile", dependencies=[guard("orders:read")])
    def tile():
        return Response(TILE, media_type="image/svg+xml", headers={"Cache-Control": "no-store"})

    @app.get("/events")
    def events(caller: Annotated[Caller, guard("orders:read")]):
        return StreamingResponse(iter([f"data: {caller.key_id}\n\n"]), media_type="text/event-stream")

    return app


@contextmanager
def serving(app):
    """Gives the application's URL."""
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def blank_site():
    return serving(HTMLResponse("<!doctype html><title>A customer's page</title>"))
