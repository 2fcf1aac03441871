"""The blocking client's threads, and the places that bound them."""

import contextvars
import threading
import time
from collections.abc import Callable

THREAD_NAME = "keyward"


class Places:
    def __init__(self, size: int, patience: float) -> None:
        """A thread waits for a place only until `patience` seconds after the last answer."""
        self._free, self._patience = threading.Semaphore(size), patience
        self._answered_at = float("-inf")

    def take(self, deadline: float) -> bool:
        arrived = time.monotonic()
        while (
            left := min(deadline, max(arrived, self._answered_at) + self._patience) - time.monotonic()
        ) > 0:
            if self._free.acquire(timeout=left):
                return True
        return False

    def give_back(self, *, was_answered: bool) -> None:
        if was_answered:
            self._answered_at = time.monotonic()
        self._free.release()


def in_thread(work: Callable[[], object], *, daemon: bool) -> threading.Thread | None:
    """Starts `work` with the caller's context. Where no thread can start, as in an exit handler, it runs here."""
    thread = threading.Thread(
        target=contextvars.copy_context().run, args=[work], name=THREAD_NAME, daemon=daemon
    )
    try:
        thread.start()
    except RuntimeError:
        work()
        return None
    return thread
