"""An application with `charge="served"`, in the framework that its argument names.

The query's `do` says what the handler does, and is the charge's tag. The header X-Cost is its cost or its estimate.
`/health` counts the start of each upload, and the end of each upload and stream.
"""

import asyncio
import signal
import sys
import time
from typing import Annotated
from urllib.parse import parse_qs

import common
import keyward
from keyward import OPEN, Caller, Rule, asgi, wsgi

callers, events = [], []


def rules(tag, cost):
    return {
        "/served": {"tag": tag, "cost": cost},
        "/folder": {"tag": tag, "cost": cost},
        "/all": {"tag": tag, "cost": cost, "charge": "all"},
        "/success": {"tag": tag, "cost": cost, "charge": "success"},
        "/chat": {"tag": tag, "estimate": cost},
        "/kept": {"tag": tag, "estimate": cost, "unreported": "estimate"},
    }


def routes(tag, cost):
    return {path: Rule(**rule) for path, rule in rules(tag, cost).items()} | {"/health": OPEN}


def act(caller, do):
    """Gives the response's body, status and headers."""
    steps, headers = do.split(), {"x-charge": caller.charge_id}
    if "report" in steps:
        caller.report(7)
    if "refund" in steps:
        caller.refund()
    if "refund-previous" in steps:
        callers[-1].refund()
    callers.append(caller)
    if "throw" in steps:
        raise RuntimeError("The model failed")
    if "stream" in steps:
        return stream("break" in steps), 200, headers
    status = next((int(step) for step in steps if step.isdecimal()), 200)
    return iter([]), status, headers | ({"location": steps[-1]} if "to" in steps else {})


def stream(breaks):
    while True:
        yield "x"
        time.sleep(0.01)
        if breaks:
            raise RuntimeError("The model failed")


def on_flask():
    from flask import Flask, request

    app = Flask(__name__)
    app.get("/health")(lambda: str(len(events)))

    @app.after_request
    def count(response):
        if request.method == "POST" or "stream" in request.args.get("do", ""):
            response.call_on_close(lambda: events.append(None))
        return response

    @app.route("/folder/")
    @app.route("/<any(served, all, success, chat, kept):_name>", methods=["GET", "POST"])
    def work(_name=""):
        if request.method == "POST":
            events.append(None)
            request.get_data()
        return act(keyward.caller(request), request.args["do"])

    table = routes(lambda it: parse_qs(it["QUERY_STRING"])["do"][0], lambda it: int(it["HTTP_X_COST"]))
    app.wsgi_app = wsgi.Middleware(app.wsgi_app, table, charge="served")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    common.serve_wsgi(app)


async def without_blocking(chunks):
    while chunk := await asyncio.to_thread(next, chunks, None):
        yield chunk


def on_django():
    from django.conf import settings
    from django.core.asgi import get_asgi_application
    from django.http import HttpResponse, StreamingHttpResponse
    from django.urls import path, re_path

    def work(request):
        body, status, headers = act(keyward.caller(request), request.GET["do"])
        return StreamingHttpResponse(without_blocking(body), status=status, headers=headers)

    async def cost(scope):
        return int(dict(scope["headers"])[b"x-cost"])

    urls = (
        path("health", lambda _: HttpResponse(str(len(events)))),
        re_path("^(?:served|all|success|chat|kept|folder/)$", work),
    )
    settings.configure(
        ROOT_URLCONF=urls,
        ALLOWED_HOSTS=["127.0.0.1"],
        MIDDLEWARE=["django.middleware.common.CommonMiddleware"],
    )
    table = routes(lambda scope: parse_qs(scope["query_string"].decode())["do"][0], cost)
    common.serve_asgi(counting(asgi.Middleware(get_asgi_application(), table, charge="served")))


def on_fastapi():
    from fastapi import APIRouter, FastAPI, Request
    from fastapi.responses import RedirectResponse, StreamingResponse
    from keyward.fastapi import Guard

    app = FastAPI()
    guard = Guard(app, charge="served")
    app.get("/health")(lambda: len(events))
    router, mounted = APIRouter(), FastAPI()
    router.get("/{id}", dependencies=[guard()])(lambda: None)
    app.include_router(router, prefix="/users")
    guard.install(mounted)
    mounted.include_router(router, prefix="/orders")
    app.mount("/v1", mounted)

    async def cost(request):
        return int(request.headers["x-cost"])

    for path, rule in rules(lambda request: request.query_params["do"], cost).items():

        @app.api_route(path, methods=["GET", "POST"])
        async def work(request: Request, do: str, caller: Annotated[Caller, guard(**rule)]):
            await request.body()
            if request.url.path == "/folder":
                return RedirectResponse(request.url.replace(path="/folder/"))
            return StreamingResponse(*act(caller, do))

    common.serve_asgi(counting(app))


def counting(app):
    async def counted(scope, receive, send):
        if scope.get("method") == "POST":
            events.append(None)
        try:
            await app(scope, receive, send)
        finally:
            if scope.get("method") == "POST" or b"stream" in scope.get("query_string", b""):
                events.append(None)

    return counted


{"flask": on_flask, "django": on_django, "fastapi": on_fastapi}[sys.argv[1]]()
