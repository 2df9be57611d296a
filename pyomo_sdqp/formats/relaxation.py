"""The semidefinite relaxation of a Problem as explicit rows on Z, for the SDPA file and for Pyomo's block.

In the paper's class it is (R) or (R)'. Outside it, Z stands for yyᵀ with y = (x, 1), on the user's own variables, and a
variable outside the cone has the one entry Z[i, n], which is xᵢ itself. Coefficients are rounded to the nearest float.
No bound that the solver reports rests on them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..model.canonicalize import canonicalize
from ..model.conflicts import find_conflicts
from ..model.model import Model
from ..paper.presolve.lift import Lifted, lift
from ..paper.relaxation import written_relaxation
from ..problem import Problem
from ..rows import RowSystem, linear_activity
from ..runtime.arrays import Array, Sparse, entry_rows, ragged, with_data
from ..runtime.clock import Clock
from ..verify.sdp.program import NO_ROWS, Rows

MOST_PRODUCT_TERMS = 200_000  # in each family of products, so that a Pyomo block is built in seconds
MOST_INTEGER_ROWS = 32  # for one variable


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


def export_relaxation(problem: Problem) -> Export:
    """Raises InfeasibleError if the bounds or constraints plainly contradict each other."""
    lifted = lift(problem, Clock())
    if lifted is None:
        return model_relaxation(canonicalize(problem).model.with_sets_as_pairs(MOST_PRODUCT_TERMS))
    form = lifted.form
    own = written_relaxation(form)
    q, groups = sp.triu(form.q, format="coo"), {"rows": own.squares, "signs": own.signs}
    convex = form.squares.convex is not None
    return Export(q, form.constant, groups, np.ones(form.size, bool), own.lo, own.hi, convex, lifted)


def model_relaxation(model: Model) -> Export:
    """The constraints, their RLT products and the conflicts, as rows on Z. The caller adds the convex rows on x²."""
    # A literal's bound factor is the one that is positive where the literal holds.
    all_conflicts = np.unique(find_conflicts(model, model.lower, model.upper) ^ 1, axis=0)
    conflicts = all_conflicts[:MOST_PRODUCT_TERMS]
    cone = np.append(_in_cone(model, conflicts), True)
    ends, finite = _bound_factors(model)
    usable = np.flatnonzero(finite & np.repeat(cone[:-1], 2))
    equalities, inequalities = _row_factors(model, cone[:-1])
    units = sp.eye_array(model.size + 1, format="csr")
    pairs, all_pairs = _mccormick_pairs(model, usable, conflicts)
    by_variables, all_equalities = _all_products(equalities, units[np.flatnonzero(cone[:-1])], True)
    by_ends, all_inequalities = _all_products(inequalities, ends[usable], False)
    groups = {
        "squares": _square_rows(model, cone[:-1], ends),
        "bounds": _own_rows(RowSystem.linear(units[:-1, :-1], model.lower, model.upper)),
        "rows": _own_rows(model.rows),
        "conflicts": _products(ends, conflicts[:, 0], ends, conflicts[:, 1], True),
        "products": by_variables + by_ends + _products(ends, pairs[:, 0], ends, pairs[:, 1], False),
        "signs": NO_ROWS,
    }
    complete = {
        "conflicts": len(conflicts) == len(all_conflicts),
        "equalities times variables": all_equalities,
        "inequalities times bounds": all_inequalities,
        "McCormick rows": all_pairs,
        "pairs that ordered sets ban": model.sets is None,
    }
    thinned = [name for name, is_complete in complete.items() if not is_complete]
    q, convex = sp.triu(model.objective.bordered(), format="coo"), model.convex is not None
    return Export(q, model.objective.constant, groups, cone, model.lower, model.upper, convex, None, thinned)


def _in_cone(model: Model, conflicts: Array) -> Array:
    """The variables of products and conflicts, and the rest of each discrete row that holds one of the former."""
    rows = model.rows
    cone = model.in_products.copy()
    shared = model.discrete_rows & rows.uses(cone) & ~rows.is_quadratic
    cone[rows.a.indices[shared[entry_rows(rows.a)]]] = True
    cone[conflicts // 2] = True
    return cone


def _own_rows(rows: RowSystem) -> Rows:
    """Each side of each row, with xᵢ as Z[i, n]."""
    n = rows.a.shape[1]
    owner = np.concatenate([entry_rows(rows.a), rows.row])
    left = np.concatenate([rows.a.indices, rows.left])
    right = np.concatenate([np.full(rows.a.nnz, n), rows.right])
    weight = np.concatenate([rows.a.data, rows.weight])
    equal = rows.low == rows.high

    def side(chosen: Array, sign: float, limit: Array) -> Rows:
        own = chosen[owner]
        position = (np.cumsum(chosen) - 1)[owner[own]]
        rhs = np.where(np.isinf(limit), -1.0, sign * limit)[chosen]  # a side that nothing meets becomes 0 ≤ −1
        terms = (sign * weight * np.isfinite(limit)[owner])[own]
        return _collected(n, position, left[own], right[own], terms, rhs, equal[chosen])

    return side(rows.high < np.inf, 1.0, rows.high) + side((rows.low > -np.inf) & ~equal, -1.0, rows.low)


def _square_rows(model: Model, cone: Array, ends: Sparse) -> Rows:
    """x₀² = 1; (x − l)(u − x) ≥ 0, with equality for two values; and (x − k)(x − k − 1) ≥ 0 for an integer."""
    n = model.size
    boxed = np.flatnonzero(cone & np.isfinite(model.lower) & np.isfinite(model.upper))
    wide = np.flatnonzero(cone & model.integer & ~model.two_valued)
    values = [_integer_values(model.lower[i], model.upper[i]) for i in wide.tolist()]
    variable = np.repeat(wide, [len(own) for own in values])
    k = np.concatenate([[], *values])
    every = np.arange(len(k))
    return (
        Rows.of([1], [n], [n], [1.0], 1.0, True)
        + _products(ends, 2 * boxed, ends, 2 * boxed + 1, model.two_valued[boxed])
        + _products(_affine(n, variable, 1.0, -k), every, _affine(n, variable, 1.0, -k - 1), every, False)
    )


def _integer_values(lower: float, upper: float) -> Array:
    """The values k for an integer's rows: those nearest to zero, where k(k + 1) is least rounded."""
    first = max(lower, min(-(MOST_INTEGER_ROWS // 2), upper - MOST_INTEGER_ROWS))
    return first + np.arange(min(upper - first, MOST_INTEGER_ROWS))


def _affine(n: int, variable: Array, slope: Array | float, constant: Array) -> Sparse:
    """One row slope·xᵢ + constant, on y, for each variable given."""
    count = len(variable)
    data = np.column_stack(np.broadcast_arrays(slope, constant)).ravel()
    columns = np.column_stack([variable, np.full(count, n)]).ravel()
    factors = sp.csr_array((data, columns, 2 * np.arange(count + 1)), shape=(count, n + 1))
    factors.eliminate_zeros()
    return factors


def _bound_factors(model: Model) -> tuple[Sparse, Array]:
    """Row 2i is xᵢ − lᵢ and row 2i + 1 is uᵢ − xᵢ. The mask is true where that end is finite."""
    n = model.size
    constants = np.column_stack([-model.lower, model.upper]).ravel()
    finite = np.isfinite(constants)
    return _affine(n, np.repeat(np.arange(n), 2), np.tile([1.0, -1.0], n), np.where(finite, constants, 0)), finite


def _row_factors(model: Model, cone: Array) -> tuple[Sparse, Sparse]:
    """Affine functions of the cone's variables that the rows keep at zero, and those that they keep nonnegative.

    A variable outside the cone is replaced by its bound, so an equality with a slack gives an inequality.
    """
    rows = model.rows
    above = np.flatnonzero(~rows.is_quadratic & np.isfinite(rows.high))
    below = np.flatnonzero(~rows.is_quadratic & np.isfinite(rows.low))
    a = sp.vstack([rows.a[above], -rows.a[below]], format="csr")  # each side as a·x ≤ b
    b = np.concatenate([rows.high[above], -rows.low[below]])
    inside = cone[a.indices]
    room = b - linear_activity(with_data(a, a.data * ~inside), model.lower, model.upper)[0]
    factors = sp.hstack([with_data(a, -a.data * inside), sp.csr_array(room[:, None])], format="csr")
    factors.eliminate_zeros()
    exact = ((rows.low == rows.high) & ~rows.uses(~cone))[np.concatenate([above, below])]
    first = np.arange(len(b)) < len(above)  # an equality appears among both sides
    useful = np.isfinite(room) & (np.bincount(entry_rows(a), inside, len(b)) > 0)
    return factors[np.flatnonzero(useful & exact & first)], factors[np.flatnonzero(useful & ~exact)]


def _mccormick_pairs(model: Model, usable: Array, conflicts: Array) -> tuple[Array, bool]:
    """The bound factors to multiply for McCormick's rows: of all pairs of variables, or else of the entries in use."""
    complete = 2 * len(usable) ** 2 <= MOST_PRODUCT_TERMS
    if complete:
        pairs = usable[np.column_stack(np.triu_indices(len(usable), 1))]
    else:
        q = sp.triu(model.objective.q, 1, format="coo")
        used = np.column_stack([np.concatenate([q.row, model.rows.left]), np.concatenate([q.col, model.rows.right])])
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        pairs = (2 * np.unique(used, axis=0).astype(np.int64)[:, None] + corners).reshape(-1, 2)
        pairs = pairs[np.isin(pairs, usable).all(axis=1)]
    code = np.array([2 * model.size, 1])
    return pairs[(pairs[:, 0] // 2 != pairs[:, 1] // 2) & ~np.isin(pairs @ code, conflicts @ code)], complete


def _all_products(factors: Sparse, others: Sparse, equal: bool) -> tuple[Rows, bool]:
    """Each factor times each of the others, the shortest first, and whether all of them fit."""
    lengths = np.diff(factors.indptr).astype(np.int64)
    order = np.argsort(lengths, kind="stable")
    kept = order[np.cumsum(lengths[order]) * others.nnz <= MOST_PRODUCT_TERMS]
    which, other = ragged(np.full(len(kept), others.shape[0]))
    return _products(factors, kept[which], others, other, equal), len(kept) == len(order)


def _products(first: Sparse, r: Array, second: Sparse, s: Array, equal: Array | bool) -> Rows:
    """Row k says that (first[r[k]]·y)(second[s[k]]·y) is nonnegative, or zero where `equal`."""
    widths = np.diff(second.indptr)[s]
    owner, place = ragged(np.diff(first.indptr)[r] * widths)
    p = first.indptr[r][owner] + place // widths[owner]
    q = second.indptr[s][owner] + place % widths[owner]
    weight = -first.data[p] * second.data[q]
    n = first.shape[1] - 1
    return _collected(n, owner, first.indices[p], second.indices[q], weight, np.zeros(len(r)), equal)


def _collected(n: int, owner: Array, i: Array, j: Array, weight: Array, rhs: Array, equal: Array | bool) -> Rows:
    """Like terms added up, Z[n, n] moved into the side, and rows that say nothing left out."""
    left, right = np.minimum(i, j), np.maximum(i, j)
    constant = left == n
    rhs = rhs - np.bincount(owner, weight * constant, len(rhs))
    entries, column = np.unique(left.astype(np.int64) * (n + 1) + right, return_inverse=True)
    matrix = sp.csr_array((weight * ~constant, (owner, column)), shape=(len(rhs), len(entries)))
    matrix.eliminate_zeros()
    equal = np.broadcast_to(equal, len(rhs))
    kept = np.flatnonzero((np.diff(matrix.indptr) > 0) | (rhs < 0) | (equal & (rhs != 0)))
    matrix = matrix[kept]
    left, right = np.divmod(entries[matrix.indices], n + 1)
    return Rows.of(np.diff(matrix.indptr), left, right, matrix.data, rhs[kept], equal[kept])
