"""The blocking client's threads, and the places that bound them."""

import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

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


class Alarms:
    """One thread rings them all. Setting one seldom has to wake it, and it ends when none is set."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._set: dict[Callable[[], object], float] = {}
        self._wakes_at: float | None = None

    @contextmanager
    def at(self, deadline: float, ring: Callable[[], object]) -> Iterator[None]:
        """Calls `ring` if the block is still running at the deadline."""
        try:
            with self._changed:
                self._set[ring] = deadline
                if self._wakes_at is None:
                    # No thread can start in an exit handler. Each read still has its own time-out.
                    with suppress(RuntimeError):
                        threading.Thread(target=self._watch, name=THREAD_NAME, daemon=True).start()
                        self._wakes_at = deadline
                elif deadline < self._wakes_at:
                    self._changed.notify()
            yield
        finally:
            with self._changed:
                self._set.pop(ring, None)

    def _watch(self) -> None:
        with self._changed:
            while True:
                self._wakes_at = min([time.monotonic() + 1, *self._set.values()])
                self._changed.wait(max(self._wakes_at - time.monotonic(), 0))
                for ring in [ring for ring, deadline in self._set.items() if deadline <= time.monotonic()]:
                    del self._set[ring]
                    ring()
                if not self._set:
                    self._wakes_at = None
                    return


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
