"""Rounding of a local optimum of the continuous relaxation, for general integers and mixed models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import component

if TYPE_CHECKING:
    from .multistart.structure import ModelStructure


@component("heuristic", "nlp_rounding", lambda s: s.is_model and s.has_discrete and not s.is_two_valued, priority=-20)
def nlp_rounding(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Solve locally with no integrality, round, and anneal from there."""
    from .local_solve.lagrangian import ROUGH, augmented_lagrangian
    from .moves.chains import WARM, anneal_chains

    relaxed = augmented_lagrangian(structure.arrays, start, ROUGH, work, clock).x
    return anneal_chains(structure.arrays, structure.rounded(relaxed), WARM, work / 2, rng, clock)
