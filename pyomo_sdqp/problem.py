"""The problem as the user states it, checked and copied."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from .errors import printable
from .limits import check_size
from .objective import MOST_EXACT_TERMS, Numbers, Polynomial, Quadratic, Written, evaluate
from .runtime.arrays import Array, Sparse
from .runtime.labels import LabelOrder

_SENSES = {"max": "max", "maximize": "max", "maximise": "max", "min": "min", "minimize": "min", "minimise": "min"}


@dataclass(frozen=True)
class Doubts:
    """What was rounded on the way from a model's rows: how far each variable's ends and each row's sides may be out."""

    ends: Array
    sides: Array
    coefficients: Numbers  # of the rows, in the matrix's order


@dataclass(frozen=True)
class Origin:
    """What a model or a file knows of a Problem beyond its arguments."""

    names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # for each group of rows or pairs
    contradiction: str = ""  # among rows that were used up in reading
    doubts: Doubts | None = None
    written: Written | None = None  # the objective that q, c and constant were rounded from


class Problem:
    """Maximise or minimise xᵀqx + cᵀx + constant.

    lower, upper: bounds on x, as scalars or vectors.
    two_valued: where true, x is `lower` or `upper` and nothing between.
    square_lower, square_upper: bounds on x².
    rows: (a, low, high), for low ≤ a·x² ≤ high. Either side may be None.
    convex: a function from the CVXPY vector u = x² to a list of DCP constraints.
    same_sign, opposite_sign: pairs (i, j), for xᵢxⱼ ≥ 0 and xᵢxⱼ ≤ 0.
    same_side, opposite_side: pairs of two-valued variables that are at the same end, or at different ends.
    labels: a name for each variable.

    The attribute `notes` says how a file was read.
    """

    def __init__(
        self,
        q: Any,
        c: Any = None,
        constant: float = 0.0,
        *,
        sense: str = "max",
        lower: Any = None,
        upper: Any = None,
        two_valued: Any = False,
        square_lower: Any = None,
        square_upper: Any = None,
        rows: tuple[Any, Any, Any] | None = None,
        convex: Callable[[Any], Any] | None = None,
        same_sign: Any = (),
        opposite_sign: Any = (),
        same_side: Any = (),
        opposite_side: Any = (),
        labels: Sequence[Any] | None = None,
    ) -> None:
        order = LabelOrder(q, labels)
        c, lower, upper, two_valued = order.vectors(c=c, lower=lower, upper=upper, two_valued=two_valued)
        square_lower, square_upper = order.vectors(square_lower=square_lower, square_upper=square_upper)
        rows = order.rows("rows", rows)
        labels = order.labels
        matrix = square_matrix("q", order.matrix)
        self.q: Sparse = (matrix / 2 + matrix.T / 2).tocsr()
        self.q.sort_indices()
        n = self.size = int(matrix.shape[0])
        self.c = _vector("c", c, n, 0.0, finite=True)
        self.constant = float(_vector("constant", constant, 1, 0.0, finite=True)[0])
        self.sense = parse_sense(sense)
        self.lower = _vector("lower", lower, n, -np.inf)
        self.upper = _vector("upper", upper, n, np.inf)
        self.two_valued = _vector("two_valued", two_valued, n, 0.0) != 0
        self.square_lower = _vector("square_lower", square_lower, n, 0.0)
        self.square_upper = _vector("square_upper", square_upper, n, np.inf)
        self.rows = _rows(rows, n)
        self.convex = convex
        self.same_sign = _pairs("same_sign", same_sign, n)
        self.opposite_sign = _pairs("opposite_sign", opposite_sign, n)
        self.same_side = _pairs("same_side", same_side, n)
        self.opposite_side = _pairs("opposite_side", opposite_side, n)
        self.labels = labels if labels is None or isinstance(labels, LazyNames | range) else tuple(labels)
        self.notes: list[str] = []
        self._origin = Origin()
        self._written_for = (0, 0, 0.0)
        self._check()
        if not np.array_equal(self.q.data, matrix.data) and self.q.nnz < 2 * matrix.nnz - np.count_nonzero(
            self.q.diagonal()
        ):
            # The triangles' sum may be rounded.
            with_origin(self, Origin(written=Written.of_matrix(matrix, self.c, self.constant)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before Origin keep its first two fields as attributes."""
        origin = Origin(state.pop("_names", {}), state.pop("_contradiction", ""))
        self.__dict__.update({"_origin": origin, "_written_for": (0, 0, 0.0)} | state)

    def _check(self) -> None:
        if self.labels is not None and len(self.labels) != self.size:
            raise ValueError(f"labels has {len(self.labels)} entries for {self.size} variables")
        if self.convex is not None and not callable(self.convex):
            raise ValueError("convex must be a function from the CVXPY vector of squares to a list of constraints")
        if not np.isfinite([self.lower[self.two_valued], self.upper[self.two_valued]]).all():
            raise ValueError("a two-valued variable needs a finite lower and upper")
        if not (self.two_valued[self.same_side].all() and self.two_valued[self.opposite_side].all()):
            raise ValueError("same_side and opposite_side take two-valued variables only")

    def evaluate(self, x: Any) -> float:
        """The objective at x, without cancellation."""
        return evaluate(stored_objective(self), written_objective(self), _vector("x", x, self.size, 0.0))

    def __repr__(self) -> str:
        summary = f"{self.sense}, {self.size} variables, {count_terms(self)} quadratic terms"
        return f"<Problem: {printable('; '.join([summary, *self.notes]))}>"


class LazyNames(Sequence[str]):
    """Names that are made only when a message needs one."""

    def __init__(self, items: Sequence[Any], name: Callable[[Any], str] = str) -> None:
        self.items, self.name = items, name

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: Any) -> Any:
        return self.name(self.items[index])


def stored_objective(problem: Problem) -> Quadratic:
    return Quadratic(problem.q, problem.c, problem.constant)


def with_origin(problem: Problem, origin: Origin) -> Problem:
    """For the code that has just made the problem."""
    problem._origin = origin
    if origin.written is not None:
        problem._written_for = _fingerprint(problem)
    return problem


def origin_of(problem: Problem) -> Origin:
    return problem._origin


def written_objective(problem: Problem) -> Written | None:
    """None if q, c and constant are all there is, or have been changed since."""
    written = problem._origin.written
    return written if written is not None and problem._written_for == _fingerprint(problem) else None


def exact_objective(problem: Problem) -> Polynomial | None:
    """None if it is too large."""
    if problem.q.nnz > 2 * MOST_EXACT_TERMS:
        return None
    return (written_objective(problem) or Written.of_matrix(problem.q, problem.c, problem.constant)).polynomial


def _fingerprint(problem: Problem) -> tuple[int, int, float]:
    q, c = (zlib.crc32(np.ascontiguousarray(numbers).data) for numbers in (problem.q.data, problem.c))
    return q, c, problem.constant


def variable_name(problem: Problem, index: int) -> str:
    return f"x[{index}]" if problem.labels is None else str(problem.labels[index])


def constraint_name(problem: Problem, group: str, index: int) -> str:
    names = problem._origin.names
    return names[group][index] if group in names else f"{group}[{index}]"


def count_terms(problem: Problem) -> int:
    return int(problem.q.nnz + np.count_nonzero(problem.q.diagonal())) // 2


def parse_sense(sense: object) -> str:
    name = str(getattr(sense, "name", sense)).lower()
    if name not in _SENSES:
        raise ValueError(f"sense must be 'max' or 'min', not {sense!r}")
    return _SENSES[name]


def square_matrix(name: str, value: Any) -> Sparse:
    matrix = _matrix(name, value)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    return matrix


def _real(name: str, value: Any) -> Array:
    try:
        if not np.iscomplexobj(value):
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must hold real numbers")


def _matrix(name: str, value: Any) -> Sparse:
    shape = value.shape if hasattr(value, "shape") else _real(name, value).shape
    if len(shape) != 2:
        raise ValueError(f"{name} must be a matrix, not of shape {shape}")
    check_size(max(shape), 0)
    check_size(0, (value.nnz if sp.issparse(value) else int(np.count_nonzero(value))) // 2)
    if sp.issparse(value) and value.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers")
    matrix = sp.csr_array(value.astype(float) if sp.issparse(value) else _real(name, value))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} holds NaN or an infinite coefficient")
    return sp.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), shape=shape)


def _vector(name: str, value: Any, size: int, default: float, finite: bool = False) -> Array:
    given = _real(name, default if value is None else value)
    if given.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number or a vector of length {size}, not of shape {given.shape}")
    if np.isnan(given).any() or (finite and np.isinf(given).any()):
        raise ValueError(f"{name} holds NaN" + (" or an infinite coefficient" if finite else ""))
    return np.full(size, given)


def _rows(rows: tuple[Any, Any, Any] | None, size: int) -> tuple[Sparse, Array, Array]:
    if rows is None:
        return sp.csr_array((0, size)), np.empty(0), np.empty(0)
    if not isinstance(rows, tuple | list) or len(rows) != 3:
        raise ValueError("rows must be (a, low, high)")
    a = _matrix("rows", rows[0] if sp.issparse(rows[0]) else np.atleast_2d(_real("rows", rows[0])))
    if a.shape[1] != size:
        raise ValueError(f"rows has {a.shape[1]} columns for {size} variables")
    count = a.shape[0]
    return a, _vector("the rows' low", rows[1], count, -np.inf), _vector("the rows' high", rows[2], count, np.inf)


def _pairs(name: str, value: Any, size: int) -> Array:
    pairs = _real(name, value if isinstance(value, np.ndarray) else list(value))
    if pairs.size == 0:
        return np.empty((0, 2), dtype=np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not ((pairs >= 0) & (pairs < size) & (pairs % 1 == 0)).all():
        raise ValueError(f"{name} must hold pairs of indices from 0 to {size - 1}")
    return pairs.astype(np.int64)
