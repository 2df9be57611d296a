"""Tiny programs that between them call every kernel of the searches for the general form."""

import numpy as np

from ...model.canonicalize import canonicalize
from ...problem import Problem
from ...runtime.clock import Clock
from ..moves.descent import descend
from .finder import Finder
from .searches import by_packing
from .structure import Terrain


def warm_up_kernels() -> None:
    for two_valued, count in ((True, 1), (True, 2), ([True, False, False], 2)):
        row = (np.ones((1, 3)), count, count)
        model = canonicalize(Problem(np.ones((3, 3)), lower=0, upper=1, two_valued=two_valued, linear=row)).model
        guide, rng, terrain = np.full(3, 0.5), np.random.default_rng(0), Terrain(model)
        Finder(model).quick(guide, rng, Clock())
        if two_valued is True:
            terrain.spins.anneal(np.ones(3), 1.0, rng, Clock())
            descend(terrain.land, np.ones(3), 1.0, Clock())
        if terrain.packing is not None:
            by_packing(terrain, guide, 1.0, rng, Clock())
