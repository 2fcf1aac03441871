"""What both transports know about connections.

Each connection has an httpx client to itself, which serves one call at a time and is thrown away if that call fails.
httpx's own pool is not shared, because its queue has no bound, takes quadratic time, and loses a connection for good
when a waiting call is cancelled.
"""

import httpx

from ._wire import REFUND, SETTLE, VERIFY, Reply, Request

# An AWS load balancer closes an idle connection at 60 seconds. A check that meets that close is lost.
ONE_CONNECTION = httpx.Limits(max_connections=1, keepalive_expiry=55)
# More than Lambda can answer with.
LARGEST_REPLY = 8 * 2**20
# What httpx traces just before it writes a request.
LEAVING = "send_request_headers.started"

TIMED_OUT = Reply(fault="TimeoutError")
ALL_BUSY = Reply(fault="every connection to it is busy")
TOO_LARGE = Reply(fault="its reply is too large. Check KEYWARD_URL")


def pool_of(request: Request) -> str:
    """Checks have connections of their own, as do settlements and refunds, so that other calls cannot hold them up."""
    return {VERIFY: "checks", SETTLE: "settlements", REFUND: "settlements"}.get(request.path, "others")


def reply_of(response: httpx.Response, content: bytearray) -> Reply:
    return Reply(response.status_code, bytes(content), response.headers.get("retry-after", ""))
