"""The paper's semidefinite relaxations.

    (R)   maximise ⟨Q, Z⟩    subject to  diag Z ∈ F,  Z ⪰ 0                                  (section 2)
    (R)'  maximise ⟨Q, DXD⟩  subject to  d ≥ 0,  d² ∈ F,  X ⪰ 0,  diag X = 1,
                                         Xᵢⱼ = 1 on S₊,  Xᵢⱼ = −1 on S₋                      (section 5)

With Z = DXD, a sign constraint between fixed magnitudes is the linear equality Zᵢⱼ = ±dᵢdⱼ. Presolve merges such
variables, and an exported relaxation keeps the equality. Where a magnitude varies (R)' is not convex, so the constraint
is relaxed to ±Zᵢⱼ ≥ 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..model.signs import attached_both_ways, distinct_pairs, implied_pairs, nonzero_classes
from ..model.squares import implied_bounds, is_useful_floor
from ..runtime.arrays import Array
from ..verify.sdp.program import NO_ROWS, Rows, Sdp
from .form import Form


def relaxation_of(form: Form) -> Sdp:
    """(R): maximise ⟨Q, Z⟩ over diag Z ∈ F and Z ⪰ 0. By (2.1) and (2.2), v(QP) ≤ v(SP) ≤ v(R).

    The convex rows are left out. The first rows are the linear rows of F, and the sign rows follow.
    """
    squares = form.squares
    rows = NO_ROWS
    if not form.separable:
        pairs = implied_pairs(squares.lo > 0, form.pairs, form.couplings)
        rows = Rows.on_squares(squares.a, squares.b, squares.equal) + Rows.on_signs(pairs)
    own = (form.diagonal * squares.lo)[squares.fixed]
    constant = math.fsum([form.constant, *own[own != 0].tolist()])
    diagonal = np.where(squares.fixed, 0, form.diagonal)
    return Sdp(form.couplings, diagonal, constant, squares.lo, squares.hi, rows, form.trace, squares.slack)


@dataclass(frozen=True)
class ExplicitRelaxation:
    """lo ≤ diag Z ≤ hi, the linear rows of F on diag Z, and the rows for S₊ and S₋."""

    lo: Array
    hi: Array
    squares: Rows
    signs: Rows


def written_relaxation(form: Form) -> ExplicitRelaxation:
    """(R) or (R)' for export: on the user's own variables, with nothing merged or scaled."""
    squares, pairs = form.squares, form.pairs
    lo = squares.lo
    hi = squares.hi.copy()
    nonzero = (lo > 0) | is_useful_floor(*implied_bounds(squares))
    classes = nonzero_classes(nonzero, pairs)
    if classes.conflict is None:
        hi[attached_both_ways(nonzero, pairs, classes)] = 0
    fixed_magnitude = squares.fixed & (lo > 0)
    rigid = fixed_magnitude[pairs[:, :2]].all(axis=1)
    loose = pairs[~rigid]
    if len(loose) and classes.conflict is None:
        loose = implied_pairs(nonzero, pairs, form.couplings)
    held = fixed_magnitude[loose[:, :2]].all(axis=1)
    # Between fixed magnitudes a sign constraint is Xᵢⱼ = ±1.
    i, j, sign = np.concatenate([pairs[rigid], loose[held]]).T
    equalities = Rows.of(np.ones(len(i), int), np.minimum(i, j), np.maximum(i, j), sign, np.sqrt(lo[i] * lo[j]), True)
    signs = equalities + Rows.on_signs(distinct_pairs(loose[~held]))
    return ExplicitRelaxation(lo, hi, Rows.on_squares(squares.a, squares.b, squares.equal), signs)
