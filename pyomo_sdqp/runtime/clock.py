"""Deadlines and Ctrl-C. Long loops ask `expired` between short compiled steps."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

CHUNK_WORK = 2e7  # rough nanoseconds in a kernel between looks at the clock

_SIGNALS = sorted(set(signal.Signals) & signal.valid_signals())


class _Time:
    """The time that all clocks read. It stands still while any thread has paused it, as during a compile."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._state = (0.0, math.inf)  # the seconds skipped so far, and when the present pause began

    def now(self) -> float:
        skipped, paused_at = self._state
        return min(time.perf_counter(), paused_at) - skipped

    @property
    def skipped(self) -> float:
        return self._state[0]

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
    """A deadline, and an event that ends it early."""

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
        """Runs a solve. The first Ctrl-C stops this clock; a second one raises as usual.

        The user's own signal handlers stay in force. An exception from one stops this clock too, so that all threads
        end, and it is raised again at the end if any `except` or callback on its way has swallowed it.
        """
        raised: list[BaseException] = []
        interrupts: list[object] = []

        def relay(handler: Callable[..., object], *arguments: object) -> None:
            if handler is signal.default_int_handler and arguments[0] == signal.SIGINT and not interrupts:
                interrupts.append(arguments[0])
                self.stop.set()
                return
            try:
                handler(*arguments)
            except BaseException as error:
                raised.append(error)
                self.stop.set()
                raise

        handlers = _python_handlers()
        relays = {number: partial(relay, handler) for number, handler in handlers.items()}
        token = _SOLVE_CLOCK.set(self)
        try:
            for number, wrapped in relays.items():
                signal.signal(number, wrapped)
            yield
        except BaseException as error:
            if not raised or error in raised:
                raise
        finally:
            _SOLVE_CLOCK.reset(token)
            for number, wrapped in relays.items():
                if signal.getsignal(number) is wrapped:  # unless a handler has set another
                    signal.signal(number, handlers[number])
        if raised:
            raise raised[0]


_SOLVE_CLOCK: ContextVar[Clock] = ContextVar("sdqp_clock")


def solve_clock() -> Clock:
    """The clock of the whole solve that this thread runs, for work that is done once and kept for all its stages."""
    return _SOLVE_CLOCK.get(None) or Clock()


def _python_handlers() -> dict[int, Callable[..., Any]]:
    """The signal handlers that can run in this thread.

    Those of asyncio are left out: they never raise, and wrapping them would reset their flags.
    """
    if threading.current_thread() is not threading.main_thread():
        return {}
    return {
        number: handler
        for number in _SIGNALS
        if callable(handler := signal.getsignal(number)) and getattr(handler, "__module__", "") != "asyncio.unix_events"
    }
