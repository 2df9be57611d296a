"""Problems from matrices and graphs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .limits import check_size
from .objective import Written
from .problem import Origin, Problem, square_matrix, with_origin
from .runtime.arrays import Sparse, absolute, off_diagonal, symmetric
from .runtime.exact import expansion
from .runtime.labels import LabelOrder

_ROUNDINGS = 32  # A·B·Aᵀ of order 500 is off by about 10
_LOOSEST = 2e-3  # half precision gets two roundings only
_ASYMMETRY = 1e-12  # of an entry: always allowed


def maxcut(w: Any, sense: str = "max", weight: str = "weight", *, linear: Any = None) -> Problem:
    """The cut Σ wᵢⱼ(1 − xᵢxⱼ)/2 over spins x = ±1, from symmetric weights or an undirected networkx graph.

    A self-loop is never cut. Parallel edges add up, and an edge with no `weight` attribute weighs 1.
    `linear` is (a, low, high), for rows on the spins.
    """
    labels: Sequence[Any] | None
    if hasattr(w, "is_directed"):
        w, labels = _adjacency(w, weight), list(w)
    else:
        order = LabelOrder(w, name="w")
        w, labels = order.matrix, order.labels
    weights = off_diagonal(square_matrix("w", w))
    if not _is_symmetric(weights, w.dtype if isinstance(w, np.ndarray) or sp.issparse(w) else float):
        raise ValueError("w must be symmetric; for a matrix that holds each edge once, pass w + w.T")
    q = weights / -4
    constant = [-part for part in expansion(q.data)]
    problem = Problem(
        q, None, sum(constant[:1]), sense=sense, lower=-1, upper=1, two_valued=True, labels=labels, linear=linear
    )
    if len(constant) > 1:  # a light cut is a small difference from this constant
        return with_origin(problem, Origin(written=Written.of_matrix(q, problem.c, *constant)))
    return problem


def qubo(q: Any, sense: str = "min", *, linear: Any = None) -> Problem:
    """yᵀqy over y in {0, 1}. Both triangles of q count. A dictionary maps pairs of labels to coefficients."""
    return Problem(q, sense=sense, lower=0, upper=1, two_valued=True, linear=linear)


def boxqp(
    q: Any, c: Any = None, lower: Any = 0.0, upper: Any = 1.0, sense: str = "max", *, linear: Any = None
) -> Problem:
    """xᵀqx + cᵀx over lower ≤ x ≤ upper."""
    return Problem(q, c, sense=sense, lower=lower, upper=upper, linear=linear)


def _is_symmetric(weights: Sparse, dtype: Any) -> bool:
    """To the precision of the type that the weights came in. A product's rounding scales with its rows, not entries."""
    excess = (absolute((weights - weights.T).tocsr()) - _ASYMMETRY * absolute(weights)).tocoo()
    if not (excess.data > 0).any():
        return True
    precision = np.finfo(dtype if np.issubdtype(dtype, np.floating) else float).eps
    largest = absolute(weights).max(axis=1).toarray().ravel()
    scales = np.minimum(largest[excess.row], largest[excess.col])
    return bool((excess.data <= min(_ROUNDINGS * float(precision), _LOOSEST) * scales).all())


def _adjacency(graph: Any, weight: str) -> Sparse:
    if graph.is_directed():
        raise ValueError("max-cut needs an undirected graph: use graph.to_undirected()")
    check_size(len(graph), graph.number_of_edges())
    position = {node: i for i, node in enumerate(graph)}
    edges = [(position[a], position[b], value) for a, b, value in graph.edges(data=weight, default=1)]
    try:
        table = np.array(edges, dtype=float).reshape(-1, 3)
    except (TypeError, ValueError):
        raise ValueError(f"the edges' {weight!r} attributes must be real numbers") from None
    return symmetric(len(graph), table[:, 0], table[:, 1], 2 * table[:, 2])
