"""Keyward's client. The guards for web frameworks are in `keyward.fastapi`, `keyward.asgi`, `keyward.wsgi` and `keyward.mcp`."""

from ._async import AsyncKeyward
from ._routes import OPEN
from ._rule import Rule
from ._sync import Keyward
from ._verdict import Caller, Refused, caller
from ._wire import KeywardError

__all__ = ["OPEN", "AsyncKeyward", "Caller", "Keyward", "KeywardError", "Refused", "Rule", "caller"]
