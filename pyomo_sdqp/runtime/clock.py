"""Deadlines and Ctrl-C. Long loops ask `expired` between short compiled steps."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any


class _Time:
    """Seconds that don't pass while any thread has them paused."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._state = (0.0, math.inf)  # the seconds skipped so far, and when the present pause began

    def now(self) -> float:
        skipped, paused_at = self._state
        return min(time.perf_counter(), paused_at) - skipped

    def pause(self) -> None:
        with self._lock:
            self._pauses += 1
            if self._pauses == 1:
                self._state = (self._state[0], time.perf_counter())

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if not self._pauses:
                skipped, paused_at = self._state
                self._state = (skipped + time.perf_counter() - paused_at, math.inf)


TIME = _Time()


class Clock:
    def __init__(self, seconds: float | None = None, stop: threading.Event | None = None) -> None:
        self.started = TIME.now()
        self.deadline = math.inf if seconds is None else self.started + seconds
        self.stop = stop or threading.Event()
        self._seen_expired = math.inf

    @property
    def elapsed(self) -> float:
        return TIME.now() - self.started

    @property
    def remaining(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.deadline - TIME.now())

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    def overdue(self, grace: float) -> bool:
        """Have this many seconds passed since this method first found the clock expired?"""
        if not self.expired:
            return False
        now = TIME.now()
        self._seen_expired = min(self._seen_expired, now)
        return now - self._seen_expired >= grace

    def share(self, fraction: float) -> "Clock":
        """A clock for one stage, which leaves the rest of the time to later ones."""
        return Clock(self.remaining * fraction, self.stop)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C stops this clock; a second one raises as usual. A user's own handler stays."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self.stop.set()

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def until_expired(solve: Callable[[Callable[[], bool]], Any], clock: Clock) -> Any:
    """Native code ignores Ctrl-C, so it runs on a thread, which is asked to stop but is not waited for."""
    answer: Future[Any] = Future()
    abandoned = threading.Event()

    def work() -> None:
        try:
            answer.set_result(solve(abandoned.is_set))
        except Exception as error:
            answer.set_exception(error)
        except BaseException as error:  # a Rust panic is no Exception
            answer.set_exception(RuntimeError(str(error)))

    # No daemon: one that comes back from native code while Python shuts down aborts the process.
    threading.Thread(target=work, name="sdqp-conic", daemon=False).start()
    try:
        while not wait([answer], timeout=0.05).done:
            if clock.expired:
                raise TimeoutError("it was stopped early")
    finally:
        abandoned.set()
    return answer.result()
