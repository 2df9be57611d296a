"""The goal of a solve in the general form, in the user's units times the sense."""

import math
from dataclasses import replace

import numpy as np

from ..model.lattice import model_lattice
from ..model.model import Model
from ..options import Options
from ..problem import Problem
from ..runtime.arrays import EPS
from .goal import COARSE, Goal, gap_from_coefficients

_NOISE_ROUNDINGS = 400  # beside a few for each variable: what a certificate charges, in units of its terms' sizes


def model_goal(problem: Problem, model: Model, options: Options, ceiling: tuple[float, str]) -> Goal:
    """`problem` is the user's, `ceiling` its interval bound, and `model` is what presolve has left of it."""
    reach = np.maximum(-model.lower, model.upper)
    gross = model.sizes.at(np.where(np.isinf(reach), 0, reach)) - model.sizes.constant
    lattice = model_lattice(model)
    absolute = options.abs_gap
    if absolute is None:
        absolute = min(gap_from_coefficients(problem), lattice.step / 4 or math.inf)
        if gross and np.isfinite(reach).all():  # on a tiny box the terms are far smaller than the coefficients
            absolute = min(absolute, 1e-6 * gross)
    goal = Goal(
        options.rel_gap,
        absolute,
        lattice,
        0.0,
        ceiling[0],
        8 * model.error(np.zeros(model.size)),
        (_NOISE_ROUNDINGS + 8 * model.size) * EPS,
        0.0 if model.discrete.all() else COARSE,
        ceiling_certificate=ceiling[1],
    )
    # A gap chosen by hand may be zero, which no branching reaches.
    return goal if options.abs_gap is None else replace(goal, gross=gross)
