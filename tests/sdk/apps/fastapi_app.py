from typing import Annotated

import common
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import PlainTextResponse, StreamingResponse
from keyward import AsyncKeyward, Caller
from keyward.fastapi import Guard

app = FastAPI(default_response_class=PlainTextResponse)
guard = Guard(app, **common.options(AsyncKeyward))
if common.PAGE:
    app.add_middleware(CORSMiddleware, allow_origins=[common.PAGE], allow_headers=["x-api-key"])


@app.get("/orders")
def orders(caller: Annotated[Caller, guard("orders:read")]):
    return PlainTextResponse(common.ran(caller))


@app.post("/batch", dependencies=[guard("orders:read", feature="batch", cost=5)])
async def batch():
    common.runs.append(None)
    return ""


@app.get("/chat")
async def chat(then: str, caller: Annotated[Caller, guard(estimate=500)]):
    return StreamingResponse(common.chat(caller, then))


@app.get("/markets")
def markets(caller: Annotated[Caller, guard("markets:read", public=True)]):
    return common.ran(caller)


if common.FOR_BROWSERS:

    @app.get("/tiles")
    def tiles(caller: Annotated[Caller, guard("orders:read", count=False, charge="success")]):
        return common.ran(caller)

    @app.get("/account")
    def account(caller: Annotated[Caller, guard("orders:read", key_id=common.signed_in)]):
        return common.ran(caller)


@app.get("/health")
def health():
    return str(len(common.runs))


common.serve_asgi(app)
