"""Closes a client when its ASGI server shuts down.

Uvicorn ends its process with the signal that stopped it, so nothing that waits for Python's own exit would run.
"""

from ._asgi_types import App, Message, Receive, Scope, Send
from ._async import AsyncKeyward
from ._wire import log


async def closing_at_shutdown(
    client: AsyncKeyward, app: App, scope: Scope, receive: Receive, send: Send
) -> None:
    """Runs the application's lifespan, or answers for an application that has none, such as Django."""
    has_lifespan = False

    async def receiving() -> Message:
        nonlocal has_lifespan
        has_lifespan = True
        return await receive()

    async def sending(message: Message) -> None:
        if message["type"].startswith("lifespan.shutdown."):
            await client.close()
        await send(message)

    try:
        await app(scope, receiving, sending)
    except Exception:
        if has_lifespan:
            raise
        log.debug("The application has no lifespan of its own.", exc_info=True)
    if not has_lifespan:
        for _ in ("startup", "shutdown"):
            await sending({"type": f"{(await receive())['type']}.complete"})
