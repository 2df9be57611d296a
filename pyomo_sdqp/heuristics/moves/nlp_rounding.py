"""Rounding of a local optimum of the continuous relaxation, for general integers and mixed models."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ..local_solve.lagrangian import ROUGH, augmented_lagrangian
from .chains import WARM, anneal_chains
from .structure import ModelStructure


@component("heuristic", "nlp_rounding", lambda s: s.has_discrete and not s.is_two_valued, priority=-20)
def nlp_rounding(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Solve locally with no integrality, round, and anneal from there."""
    relaxed = augmented_lagrangian(structure.arrays, start, ROUGH, work, clock).x
    return anneal_chains(structure.arrays, structure.rounded(relaxed), WARM, work / 2, rng, clock)
