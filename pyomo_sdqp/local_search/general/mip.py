"""A point from HiGHS's MIP solver, for the linear rows alone. It is only a suggestion."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...form.program import Program
from ...runtime.arrays import Array, diagonal_matrix, entry_rows
from ...runtime.clock import Clock, until_expired

_MOST_ENTRIES = 200_000
_NODE_ENTRIES = 100_000  # nodes times the matrix's entries
_NODES = (20, 2000)
_OPTIONS = {
    "output_flag": False,
    "mip_max_improving_sols": 1,
    "mip_pscost_minreliable": 0,  # strong branching would make a node cost anything
    "mip_feasibility_tolerance": 1e-8,  # a big M multiplies it
    "small_matrix_value": 1e-12,
}


def suggestion(program: Program, gains: Array, clock: Clock) -> Array | None:
    """The first point that it finds as it maximises gains·x, within a bounded number of nodes."""
    if program.rows.a.nnz > _MOST_ENTRIES or clock.expired:
        return None
    # A two-valued variable becomes a binary.
    scale = np.where(program.two_valued, program.upper - program.lower, 1.0)
    offset = np.where(program.two_valued, program.lower, 0.0)
    linear = np.flatnonzero(~program.rows.is_quadratic)
    a = program.rows.a[linear]
    moved = a @ offset
    a = (a @ diagonal_matrix(scale)).tocsr()
    a.eliminate_zeros()
    logarithms = np.bincount(entry_rows(a), np.log2(np.abs(a.data)), len(linear))
    factors = 2.0 ** -np.rint(logarithms / np.maximum(np.diff(a.indptr), 1))
    a = sp.csr_array(diagonal_matrix(factors) @ a)
    costs = -gains * scale

    def solve(stopped: Callable[[], bool]) -> Array | None:
        import highspy

        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = a.shape
        lp.col_cost_ = costs / (np.abs(costs).max() or 1.0)
        lp.col_lower_ = np.where(program.two_valued, 0.0, program.lower)
        lp.col_upper_ = np.where(program.two_valued, 1.0, program.upper)
        lp.row_lower_ = factors * (program.rows.low[linear] - moved)
        lp.row_upper_ = factors * (program.rows.high[linear] - moved)
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = a.indptr, a.indices, a.data
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[whole] for whole in program.discrete.tolist()]
        highs = highspy.Highs()
        limits = {"time_limit": clock.remaining, "mip_max_nodes": int(np.clip(_NODE_ENTRIES // (a.nnz + 1), *_NODES))}
        for name, value in (_OPTIONS | limits).items():
            highs.setOptionValue(name, value)
        if highs.passModel(lp) == highspy.HighsStatus.kError:
            return None
        for event in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
            event.subscribe(lambda happening: happening.interrupt() if stopped() else None)
        highs.run()
        solution = highs.getSolution()
        return np.array(solution.col_value) if solution.value_valid else None

    try:
        point = until_expired(solve, clock)
    except TimeoutError:
        return None
    return None if point is None or not np.isfinite(point).all() else program.snapped(offset + scale * point)
