"""The Python applications of `outage.py` and `gathering.py`: one guarded route, and one that is not."""

import os

from fastapi import FastAPI
from flask import Flask
from keyward import OPEN, AsyncKeyward, Keyward, Rule
from keyward.fastapi import Guard
from keyward.wsgi import Middleware


def on_fastapi():
    app = FastAPI()
    guard = Guard(app, client=AsyncKeyward(gather=os.environ.get("GATHER") != "false"))

    async def orders():
        return {"orders": []}

    app.get("/orders", dependencies=[guard("orders:read")])(orders)
    app.get("/health")(lambda: "ok")
    return app


def on_flask(**options):
    app = Flask(__name__)
    app.add_url_rule("/orders", "orders", lambda: {"orders": []})
    app.add_url_rule("/health", "health", lambda: "ok")
    routes = {"GET /orders": Rule("orders:read"), "/health": OPEN}
    app.wsgi_app = Middleware(app.wsgi_app, routes, client=Keyward(**options))
    return app
