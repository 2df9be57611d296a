"""Solving a model: the part that both solver interfaces share."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager

from ..errors import printable
from ..options import Options
from ..runtime.clock import Clock
from .errors import refusals_as_unsupported
from .transformation import read_model

if TYPE_CHECKING:
    from ..result import Result

logger = logging.getLogger("pyomo.sdqp")


@dataclass(frozen=True)
class Answer:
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
        """Whatever they hold came from another solver, and belongs to another point."""
        suffixes = import_suffixes(self.model, descend_into=True)
        for suffix in suffixes:
            suffix.clear()
        for name in dict.fromkeys(suffix.local_name for suffix in suffixes):
            logger.warning("sdqp computes no %s values, so that Suffix stays empty", printable(name))


def import_suffixes(model: Any, descend_into: bool) -> list[Any]:
    suffixes = model.component_objects(Suffix, active=True, descend_into=descend_into)
    return [suffix for suffix in suffixes if suffix.import_enabled()]


def solve_model(model: Any, options: Options, streams: Sequence[TextIO]) -> Answer:
    # Imported late, since `import pyomo_sdqp` runs in every `pyomo` command; but before the clock starts.
    import numpy as np

    from ..solving.pipeline import solve_problem
    from ..solving.progress import Progress
    from .block import entry_values

    clock = Clock(options.time_limit)
    progress = Progress(streams, clock=clock)
    with refusals_as_unsupported():
        with progress.stage("read"):
            detected, block = read_model(model)
        start = np.array([v.value for v in detected.variables], dtype=float) if options.warmstart else None
        solved = solve_problem(detected.problem, options, progress, clock, start, keep_vectors=block is not None)
    StaleFlagManager.mark_all_as_stale()  # only now, so that a refusal or a failure changes nothing
    result = solved.result
    values = []
    if result.x is not None:
        values = list(zip(detected.variables, result.x.tolist(), strict=True))
        values += [(variable, variable.value) for variable in detected.fixed]
        values += [] if block is None else entry_values(block, result.x, solved.vectors)
    return Answer(model, result, values, detected.objective, len(detected.constraints))
