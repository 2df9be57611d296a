"""Checking the hypotheses of the paper's theorems, and so which ratio the rounding is guaranteed to reach.

docs/paper.md gives each hypothesis as it is checked.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.signs import Colouring, colour_matrix, colour_pairs, signed_edges
from ..model.square_set import SquareSet
from ..relaxations.low_rank.engine import EngineContext, solve_lowrank
from ..relaxations.sdp import Accuracy
from ..runtime.arrays import EPS, Array, absolute, with_data
from ..runtime.clock import Clock
from ..runtime.threads import Team
from ..tolerances import NONNEGATIVE_SHARE, SEMIDEFINITE_SHARE
from ..verify.sdp.dual import Dual, RiskBudget
from .form import NO_PAIRS, Form
from .presolve.chain import Reduced
from .relaxation import relaxation_of

RATIOS = {"exact": 1.0, "goemans-williamson": 0.87856, "nesterov": 2 / math.pi, "none": None}

_FACTORED_ORDER = 5000  # past this, only diagonal dominance shows that Q ⪰ 0
_SEARCHED_ORDER = 300
_SEARCH_ACCURACY = 1e-6  # of the terms: asked of the search for a spread of the constant


@dataclass(frozen=True)
class Guarantee:
    """The theorem that holds, as far as is known before solving. `name` is a key of RATIOS.

    Two hypotheses need the solution of (R). `goemans_williamson_at(diag Z)` tests dᵀQd ≥ 0 for Theorem 4.1, and
    `exact_if_closed` says that Theorem 5.1 holds if the gap closes. `colouring` has the sign vector σ of
    Definition 4.1, if there is one.
    """

    name: str
    reason: str
    colouring: Colouring
    goemans_williamson_at: Callable[[Array], bool] | None = None
    exact_if_closed: bool = False

    @property
    def signs(self) -> Array | None:
        """The signs of an optimum, where the relaxation is exact."""
        return self.colouring.sign if self.name == "exact" else None

    def after_solving(self, squares: Array, closed: bool) -> str:
        if self.exact_if_closed and closed:
            return "exact"
        if self.goemans_williamson_at is not None and self.goemans_williamson_at(squares):
            return "goemans-williamson"
        return self.name


def classify(lifted: Form, reduced: Reduced, clock: Clock) -> Guarantee:
    """The strongest theorem that holds for the form. Each is also tried after switching signs (Theorem 4.2).

    Theorem 3.1: if qᵢⱼ ≥ 0 for i ≠ j, then v(QP) = v(R), and √diag Z is optimal.
    Theorem 4.1: if qᵢⱼ ≤ 0 for i ≠ j and Q ⪰ 0, then v(QP) ≥ α·v(R) with α = 0.87856.
    Theorem 5.2: the same for (QP)' and (R)', which have sign constraints.
    Nesterov: if Q ⪰ 0, then v(QP) ≥ (2/π)·v(R).
    """
    form = reduced.form
    if len(form.pairs):
        return _with_sign_constraints(form)
    colouring = colour_matrix(form.couplings)
    if colouring.conflict is None:
        return Guarantee("exact", "some signs make every product term a gain (Theorems 3.1 and 4.2)", colouring)
    # Merging signs mixes those of Q, so Theorem 5.2 is tested on Q as it was.
    views: list[tuple[Form, Callable[[Array], Array]]] = [(form, np.sqrt)]
    views += [(lifted, lambda u: np.abs(reduced.postsolve(np.sqrt(u))))] if len(lifted.pairs) else []
    switched = [(view, lengths, colour_matrix(view.couplings, -1.0)) for view, lengths in views]
    switched = [entry for entry in switched if entry[2].conflict is None]

    def goemans_williamson_at(u: Array) -> bool:
        return any(_nonnegative_at(view, signs.sign * lengths(u)) for view, lengths, signs in switched)

    reason = (
        "some signs make every product term a loss, and the objective is not negative there (Theorems 4.1, 4.2 and 5.2)"
    )
    if form.squares.fixed.all() and goemans_williamson_at(form.squares.hi):
        return Guarantee("goemans-williamson", reason, colouring)
    later = goemans_williamson_at if switched and not form.squares.fixed.all() else None
    if not _semidefinite(form, clock):
        return Guarantee(
            "none", "the terms have no sign pattern that a theorem covers, and Q is not semidefinite", colouring, later
        )
    if switched and switched[0][0] is form:
        return Guarantee("goemans-williamson", reason, colouring)
    return Guarantee("nesterov", "the maximised objective is a semidefinite quadratic form", colouring, later)


def _with_sign_constraints(form: Form) -> Guarantee:
    """Theorem 5.1: v(QP)' = v(R)', if one sign pattern meets S₊ and S₋ and makes every other product a gain."""
    edges = signed_edges(form.couplings)
    colouring = colour_pairs(form.size, np.concatenate([form.pairs, edges]))
    if colouring.conflict is None:
        reason = "some signs meet every sign constraint and make every product term a gain (Theorems 4.2 and 5.1)"
        return Guarantee("exact", reason, colouring)
    constrained = np.isin(edges[:, 0] * form.size + edges[:, 1], form.pairs[:, 0] * form.size + form.pairs[:, 1])
    if colour_pairs(form.size, np.concatenate([form.pairs, edges[~constrained]])).conflict is None:
        reason = "Theorem 5.1 fixes the signs, but its magnitudes count only if the relaxation proves them optimal"
        return Guarantee("none", reason, colouring, exact_if_closed=True)
    return Guarantee(
        "none", "sign constraints join variables whose magnitude varies, where (R)' is not convex", colouring
    )


def _nonnegative_at(form: Form, y: Array) -> bool:
    """With (4.1), (2/π)·arcsin t ≤ 1 − α + αt, Theorem 4.1's proof needs only dᵀQd ≥ 0, and not all of Q ⪰ 0."""
    return form.value(y) >= -NONNEGATIVE_SHARE * (np.abs(y) @ (absolute(form.q) @ np.abs(y)) + abs(form.constant))


def _semidefinite(form: Form, clock: Clock) -> bool:
    """Is Q ⪰ 0, once the constant is spread over the squares that are fixed? To the rounding of a Cholesky test."""
    fixed = form.squares.fixed
    if (form.diagonal[~fixed] < 0).any() or not _nonnegative_at(form, _low_point(form)):
        return False
    ones = np.ones(form.size)
    size = float(np.abs(form.q.data).sum())
    box = SquareSet.box(fixed * 1.0, ones)
    sdp = relaxation_of(Form(with_data(form.q, -form.q.data), -form.constant, box, NO_PAIRS, trace=float(form.size)))
    noise = min(4 * (form.size + 4) ** 2 * EPS, SEMIDEFINITE_SHARE) * size
    is_dominant = fixed | (absolute(form.couplings) @ ones <= form.diagonal * (1 + form.size * EPS))
    if is_dominant.all() and Dual(sdp, ones[:, None]).dominant() <= noise:
        return True
    risk_budget = RiskBudget(np.random.default_rng(0))
    as_written = np.where(fixed, form.diagonal, 0) + (np.arange(form.size) == form.anchor) * form.constant
    for diagonal in (as_written, fixed * -sdp.constant / max(fixed.sum(), 1)) if form.size <= _FACTORED_ORDER else ():
        dual = Dual(sdp, ones[:, None], y=diagonal)
        if dual.estimate <= noise and dual.within(dual.estimate + noise, risk_budget, clock):
            return True
    if not fixed.all() or form.size > _SEARCHED_ORDER:
        return False
    accuracy = Accuracy(0.3, _SEARCH_ACCURACY * size, 0.0)
    return solve_lowrank(sdp, box, accuracy, EngineContext(clock, risk_budget, Team()), None, 2000).bound <= noise


def _low_point(form: Form) -> Array:
    """A few greedy steps downhill: most objectives go negative at once."""
    y = np.ones(form.size)
    turn = np.random.default_rng(0).integers(3, size=form.size)
    for step in range(6):
        y = np.where(turn == step % 3, np.copysign(1, -(form.couplings @ y)), y)
    return y
