"""Solving a model: the part that both solver interfaces share."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from ..clock import Clock
from ..options import Options
from .errors import refusals_as_unsupported
from .transformation import read_model

if TYPE_CHECKING:
    from ..result import Result

logger = logging.getLogger("pyomo.sdqp")


@dataclass(frozen=True)
class Answer:
    result: "Result"
    values: list[tuple[Any, float]]
    objective: Any
    constraints: int

    def report(self) -> dict[str, Any]:
        from ..result import REPORT_FIELDS

        return {name: getattr(self.result, name) for name in REPORT_FIELDS}

    def load(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)


def solve_model(model: Any, options: Options, streams: Sequence[TextIO]) -> Answer:
    clock = Clock(options.time_limit)
    # Imported late: `import pyomo_sdqp` runs in every `pyomo` command.
    import numpy as np

    from ..pipeline import solve_problem
    from ..progress import Progress
    from .block import entry_values

    progress = Progress(streams, clock=clock)
    with refusals_as_unsupported():
        with progress.stage("read"):
            detected, block = read_model(model)
        start = np.array([v.value for v in detected.variables], dtype=float) if options.warmstart else None
        solved = solve_problem(detected.problem, options, progress, clock, start, keep_vectors=block is not None)
    for name, _ in active_import_suffix_generator(model):
        logger.warning("sdqp computes no %s values, so that Suffix stays empty", name)
    result, values = solved.result, []
    if result.x is not None:
        values = list(zip(detected.variables, result.x.tolist(), strict=True))
        values += [] if solved.vectors is None else entry_values(block, solved.vectors)
    return Answer(result, values, detected.objective, len(detected.constraints))
