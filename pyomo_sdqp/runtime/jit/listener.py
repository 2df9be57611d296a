"""While Numba compiles one of our kernels, the clocks stand still, and the user is told once."""

import logging
from typing import Any

from numba.core import event

from ..clock import TIME

NOTICE = "sdqp is compiling its code, which takes some seconds and is not charged to time_limit. Later runs reuse it"
_LOGGER = logging.getLogger("pyomo.sdqp")


class _CompileListener(event.Listener):
    """Numba compiles under one lock, and sends no event for code that it finds in the cache."""

    def __init__(self, kernels: list[Any]) -> None:
        self.kernels = kernels
        self._told = False

    def on_start(self, compiling: Any) -> None:
        if compiling.data.get("dispatcher") in self.kernels:
            TIME.pause()
            if not self._told:
                self._told = True
                _tell()

    def on_end(self, compiling: Any) -> None:
        if compiling.data.get("dispatcher") in self.kernels:
            TIME.resume()


def _tell() -> None:
    """Log the notice. Pyomo's own handler is bypassed: it writes to standard output, where a program's results go."""
    configured = _LOGGER.handlers or logging.getLogger().handlers or len(logging.getLogger("pyomo").handlers) > 1
    if configured or logging.lastResort is None:
        _LOGGER.warning(NOTICE)
    elif _LOGGER.isEnabledFor(logging.WARNING):
        logging.lastResort.handle(_LOGGER.makeRecord(_LOGGER.name, logging.WARNING, __file__, 0, NOTICE, (), None))


def watch(kernels: list[Any]) -> None:
    """Listen for the compiling of these dispatchers. The list may grow."""
    event.register("numba:compile", _CompileListener(kernels))
