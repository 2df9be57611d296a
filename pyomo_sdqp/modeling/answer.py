"""Solving a model: the part that both solver interfaces share."""

import contextlib
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, Suffix, maximize
from pyomo.core.staleflag import StaleFlagManager

from ..errors import printable
from ..options import Options
from ..runtime.clock import Clock
from .errors import refusals_as_unsupported
from .transformation import read_model

if TYPE_CHECKING:
    from ..result import Result
    from ..solving.progress import Progress

logger = logging.getLogger("pyomo.sdqp")
_READING_SHARE = 0.8  # of the time limit: what was read must yet be stored, or freed
_READING_GRACE = 0.4  # seconds more, so that a small model gets a point under any limit


class _ReadingStoppedError(Exception):
    """The time limit passed, or Ctrl-C came, while the model was read."""


@dataclass(frozen=True)
class ModelAnswer:
    """A Result, with what is needed to report it and to load it into the Pyomo model."""

    model: Any
    result: "Result"
    values: list[tuple[Any, float]]
    objective: Any  # None if the model has none
    constraints: int

    def report(self) -> dict[str, Any]:
        from ..result import REPORT_FIELDS

        return {name: getattr(self.result, name) for name in REPORT_FIELDS}

    def load_values(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def clear_import_suffixes(self) -> None:
        """Empty the import suffixes: what they hold came from another solver, and belongs to another point."""
        suffixes = import_suffixes(self.model, descend_into=True)
        for suffix in suffixes:
            suffix.clear()
        for name in dict.fromkeys(suffix.local_name for suffix in suffixes):
            logger.warning("sdqp computes no %s values, so that Suffix stays empty", printable(name))


def import_suffixes(model: Any, descend_into: bool) -> list[Any]:
    suffixes = model.component_objects(Suffix, active=True, descend_into=descend_into)
    return [suffix for suffix in suffixes if suffix.import_enabled()]


def _unread(model: Any, progress: "Progress", interrupted: bool) -> ModelAnswer:
    """The answer when reading was stopped: no point, and an infinite bound."""
    import numpy as np

    from ..problem import Problem
    from ..result import Result

    objective = next(model.component_data_objects(Objective, active=True), None)
    maximised = objective is not None and objective.sense == maximize
    result = Result(
        problem=Problem(np.zeros((0, 0)), sense="max" if maximised else "min"),
        status="interrupted" if interrupted else "time_limit",
        message=f"stopped {'by Ctrl-C' if interrupted else 'at the time limit'}, while the model was still being read",
        bound=math.inf if maximised else -math.inf,
        timings=progress.timings,
    )
    progress.finish(result)
    return ModelAnswer(model, result, [], objective, sum(map(len, model.component_objects(Constraint, active=True))))


def solve_model(model: Any, options: Options, streams: Sequence[TextIO]) -> ModelAnswer:
    # Imported late, since `import pyomo_sdqp` runs in every `pyomo` command; but before the clock starts.
    import numpy as np

    from ..solving.pipeline import solve_problem
    from ..solving.progress import Progress
    from .block import entry_values

    clock = Clock(options.time_limit)
    progress = Progress(streams, clock=clock)
    reading = Clock(
        None if options.time_limit is None else _READING_SHARE * options.time_limit + _READING_GRACE, clock.stop
    )

    def check_clock() -> None:
        if reading.expired:
            raise _ReadingStoppedError

    with refusals_as_unsupported():
        detected = None
        # What a stopped reading built is freed before the garbage collector can spend time on it.
        with progress.stage("read"), clock.catching_interrupt(), PauseGC(), contextlib.suppress(_ReadingStoppedError):
            detected, block = read_model(model, check_clock)
        if detected is None:
            return _unread(model, progress, clock.stop.is_set())
        start = np.array([v.value for v in detected.variables], dtype=float) if options.warmstart else None
        solved = solve_problem(detected.problem, options, progress, clock, start, keep_vectors=block is not None)
    StaleFlagManager.mark_all_as_stale()  # only now, so that a refusal or a failure changes nothing
    result = solved.result
    values = []
    if result.x is not None:
        values = list(zip(detected.variables, result.x.tolist(), strict=True))
        values += [(variable, variable.value) for variable in detected.fixed]
        values += [] if block is None else entry_values(block, result.x, solved.vectors)
    return ModelAnswer(model, result, values, detected.objective, len(detected.constraints))
