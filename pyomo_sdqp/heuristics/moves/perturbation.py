"""The perturbation of an iterated local search. The local solve that follows it does the rest."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from .structure import ModelStructure

PERTURBATION = "perturbation"
_LARGEST_SHARE = 0.3  # of the variables


def _perturb(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Draw a random share of the variables anew."""
    drawn = rng.random(len(start)) < _LARGEST_SHARE * rng.random()
    drawn[rng.choice(structure.arrays.box.movable)] = True
    return structure.rounded(np.where(drawn, structure.random_point(rng), start))


# It is the first choice for a continuous model, and the last for a mixed one.
component("heuristic", PERTURBATION, lambda s: s.has_continuous and not s.has_discrete, -50)(_perturb)
component("heuristic", PERTURBATION, lambda s: s.has_continuous and s.has_discrete, -10)(_perturb)
