"""Tiny models that between them call every kernel of the heuristics for constraints, to fill the cache."""

import numpy as np

from ...model.canonicalize import canonicalize
from ...problem import Problem
from ...runtime.clock import Clock
from ..annealing import packing_annealing
from ..moves.descent import integer_descent
from .finder import Finder
from .structure import ModelStructure


def warm_up_kernels() -> None:
    for two_valued, count in ((True, 1), (True, 2), ([True, False, False], 2)):
        row = (np.ones((1, 3)), count, count)
        model = canonicalize(Problem(np.ones((3, 3)), lower=0, upper=1, two_valued=two_valued, linear=row)).model
        guide, rng, structure = np.full(3, 0.5), np.random.default_rng(0), ModelStructure(model)
        Finder(model).quick(guide, rng, Clock())
        if two_valued is True:
            structure.spins.anneal(np.ones(3), 1.0, rng, Clock())
            integer_descent(structure.arrays, np.ones(3), 1.0, Clock())
        if structure.packing is not None:
            packing_annealing(structure, guide, 1.0, rng, Clock())
