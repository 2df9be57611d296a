"""Threads. Kernels release the GIL, so plain Python threads run them side by side."""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

_lock = threading.Lock()
_limiters: list[Any] = []


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread: more are slower at our sizes, and make results depend on their number."""
    with _lock:
        # Solves may overlap, and only the first knows the user's setting.
        _limiters.append(_limiters[0] if _limiters else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limiter = _limiters.pop()
            if not _limiters:
                limiter.restore_original_limits()


class Team:
    """Maps a function over items in order, on threads that start when they are first needed."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size, "sdqp") if size > 1 else None

    def map(self, function: Callable[[_Item], _Value], items: Iterable[_Item]) -> list[_Value]:
        work = list(items)
        if self._pool is None or len(work) < 2:
            return [function(item) for item in work]
        futures = [self._pool.submit(copy_context().run, function, item) for item in work]
        while wait(futures, timeout=0.05).not_done:
            pass  # waking now and then lets the Ctrl-C handler run
        return [future.result() for future in futures]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
