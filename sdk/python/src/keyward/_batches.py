"""What both clients know about gathering checks into batches, with no I/O.

A check that is alone goes out at once. The others wait for the next batch, which is sent after all of them began. So a
revocation still acts on the next request. The JavaScript SDK and the tower layer have the same figures.
"""

import json
import math
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from ._wire import (
    VERIFY_BATCH,
    Departure,
    KeywardError,
    Reply,
    Request,
    data_in,
    encoded,
    log,
)

# The least seconds between a process's batches. It bounds the writes that one process makes to a busy tenant's meter.
PACE = 0.02
MOST_CHECKS, MOST_BYTES = 100, 250_000
# Bounds the checks that are out, all of which must be refunded if Keyward stalls.
CHECKS_FOR_A_CONNECTION = 10
# For how many seconds checks go out one by one, after a batch was refused.
FALL_BACK_FOR = 60

# The status that verify gives to each error that a batch reports for one check. Any other is a 503.
_STATUSES = {"VALIDATION_FAILED": 400, "ADMIN_REQUIRED": 403}

ALONE = Reply(fault="it must be sent by itself")


@dataclass(eq=False)
class Waiting:
    request: Request
    deadline: float
    answer: Callable[[Reply], object]
    """Takes its reply, or `ALONE`."""

    def __post_init__(self) -> None:
        self.text = encoded(self.request.body)


class Line:
    """The checks that wait for one process's next batch. A caller with threads must hold a lock."""

    def __init__(self, max_connections: int) -> None:
        self.calls = 0
        """How many lone checks and batches are out."""
        self._room = max(CHECKS_FOR_A_CONNECTION * max_connections, MOST_CHECKS)
        self._waiting: list[Waiting] = []
        self._next_batch = self._is_refused_until = self._has_timer_until = -math.inf

    def lets_pass(self) -> bool:
        """Whether a new check goes out by itself."""
        return not (self.calls or self._waiting) or time.monotonic() < self._is_refused_until

    def join(self, check: Waiting) -> float | None:
        self._waiting.append(check)
        return self.next_turn()

    def next_turn(self) -> float | None:
        """The seconds after which the caller must call `take`, unless nothing waits or another will."""
        now = time.monotonic()
        if not self._waiting or now < self._has_timer_until:
            return None
        # A caller that is interrupted may never call, so its duty lapses.
        self._has_timer_until = max(self._next_batch, now) + 1
        return max(self._next_batch - now, 0)

    def take(self) -> list[list[Waiting]]:
        """The batches to send now. Each must be given to `end` afterwards."""
        waiting = [it for it in self._waiting if not it.request.departure.is_called_off]
        taken, self._waiting = waiting[: self._room], waiting[self._room :]
        self._next_batch, self._has_timer_until = time.monotonic() + PACE, -math.inf
        batches = list(_split(taken))
        self.calls, self._room = self.calls + len(batches), self._room - len(taken)
        return batches

    def end(self, batch: list[Waiting]) -> None:
        self.calls, self._room = self.calls - 1, self._room + len(batch)

    def send(self, checks: list[Waiting]) -> Generator[Request, Reply, None]:
        """Gives each check that is still wanted its reply."""
        while len(checks := [it for it in checks if not it.request.departure.is_called_off]) > 1:
            together = _Together(checks)
            body = b'{"checks":[' + b",".join(check.text for check in checks) + b"]}"
            timeout = max(check.deadline for check in checks) - time.monotonic()
            reply = yield Request("POST", VERIFY_BATCH, body=body, timeout=timeout, departure=together)
            if together.has_lost_one:
                continue
            # Nothing was charged. Keyward 0.2.0 has no such route, and a firewall may refuse the path or the size.
            if 400 <= reply.status < 500 and reply.status != 429:
                self._is_refused_until = time.monotonic() + FALL_BACK_FOR
                if reply.status not in (404, 405):
                    log.warning("A batch got a %d, so checks go one by one for a minute", reply.status)
                break
            for check, own in zip(checks, _replies(reply, len(checks)), strict=True):
                check.answer(own)
            return
        for check in checks:
            check.answer(ALONE)


class _Together(Departure):
    """A batch leaves only with all its checks. One that was given up would be charged, and never refunded."""

    def __init__(self, checks: list[Waiting]) -> None:
        super().__init__()
        self._checks, self.has_lost_one = checks, False

    def leave(self) -> None:
        self.has_lost_one = True
        for check in self._checks:
            check.request.departure.leave()
        self.has_lost_one = False


def _split(checks: list[Waiting]) -> Iterator[list[Waiting]]:
    batch: list[Waiting] = []
    size = 0
    for check in checks:
        if batch and (len(batch) == MOST_CHECKS or size + len(check.text) > MOST_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(check)
        size += len(check.text)
    if batch:
        yield batch


def _replies(reply: Reply, count: int) -> list[Reply]:
    """What verify would have answered to each check."""
    if reply.status != 200:
        return [reply] * count
    try:
        verdicts = data_in(reply).get("verdicts")
    except KeywardError:
        verdicts = None
    if not isinstance(verdicts, list) or len(verdicts) != count:
        return [Reply(200)] * count
    return [_reply(verdict) for verdict in verdicts]


def _reply(verdict: object) -> Reply:
    if not isinstance(verdict, dict):
        return Reply(200)
    if not isinstance(error := verdict.get("error"), dict):
        return Reply(200, data=verdict)
    status = _STATUSES.get(str(error.get("code")), 503)
    return Reply(status, json.dumps({"success": False, "error": error}).encode())
