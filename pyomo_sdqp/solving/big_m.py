"""A huge M on variables with no bounds: floats can't see past it until bounds let it shrink.

A point is sought in a trial box, where the M does shrink. Its value then gives true bounds.
"""

import math
from dataclasses import replace

import numpy as np

from ..model.model import Program
from ..presolve.big_m import with_smaller_big_ms
from ..runtime.arrays import entry_rows
from ..tree.model_node import ProgramSpace
from .bounding_box import confined_space
from .convex_start import ask_highs, suits_highs
from .model_points import first_points
from .model_state import Standing
from .state import Means

_HUGE = 1e8  # times the row's smallest coefficient
_TRIAL_WIDTHS = (1e3, 1e6)


def without_huge_ms(space: ProgramSpace, standing: Standing, means: Means) -> ProgramSpace:
    program = space.program
    if not _has_huge_m(program):
        return space
    nearest = np.clip(0.0, program.lower, program.upper)
    for width in _TRIAL_WIDTHS:
        reach = np.where(program.two_valued, math.inf, width)
        box = program.narrowed(program.lower, program.upper, nearest - reach, nearest + reach)
        trial = replace(space, program=with_smaller_big_ms(program, *box))
        if _has_huge_m(trial.program):
            break
        if suits_highs(trial.program):
            ask_highs(trial, standing, means)
        if standing.incumbent.point is None:
            first_points(trial, standing, means)
        if standing.incumbent.point is not None:
            return confined_space(space, standing, means)
    return space


def _has_huge_m(program: Program) -> bool:
    rows = program.rows
    owners = entry_rows(rows.a)
    is_switch = (program.two_valued[rows.a.indices]) & (np.isinf(rows.low) != np.isinf(rows.high))[owners]
    return bool((is_switch & (rows.sizes.data >= _HUGE * rows.least_coefficients[owners])).any())
