"""The semidefinite relaxation of a Problem as explicit rows on Z, for the SDPA file and for Pyomo's block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..model.canonicalize import canonicalize
from ..paper.presolve.lift import Lifted, lift
from ..paper.relaxation import written_relaxation
from ..problem import Problem
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.sdp.program import NO_ROWS, Rows
from .model_relaxation import exported_relaxation


@dataclass(frozen=True)
class Export:
    """Maximise ⟨q, Z⟩ + constant over the named `groups` of rows, with Z ⪰ 0 on the indices that `cone` marks.

    In the paper's class `lifted` is given, and lower ≤ diag Z ≤ upper. Outside it these bound x, which is Z's last
    column, and an index outside the cone has only that entry.
    """

    q: sp.coo_array  # the upper triangle
    constant: float
    groups: Mapping[str, Rows]
    cone: Array
    lower: Array
    upper: Array
    has_convex_rows: bool  # which are not among the groups
    lifted: Lifted | None = None
    thinned: Sequence[str] = ()  # the groups that the size limit cut short

    @classmethod
    def of(cls, problem: Problem) -> "Export":
        """Raises InfeasibleError if the bounds or constraints plainly contradict each other."""
        if (lifted := lift(problem, Clock())) is not None:
            form = lifted.form
            own = written_relaxation(form)
            q, groups = sp.triu(form.q, format="coo"), {"rows": own.squares, "signs": own.signs}
            convex = form.squares.convex is not None
            return cls(q, form.constant, groups, np.ones(form.size, bool), own.lo, own.hi, convex, lifted)
        model = canonicalize(problem).model
        found = exported_relaxation(model)
        q, groups = sp.triu(model.objective.bordered(), format="coo"), {**found.groups, "signs": NO_ROWS}
        convex = model.convex is not None
        return cls(
            q, model.objective.constant, groups, found.cone, model.lower, model.upper, convex, None, found.thinned
        )
