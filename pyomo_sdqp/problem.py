"""The problem as the user states it, checked and copied."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from .errors import printable
from .limits import check_size
from .objective import MOST_EXACT_TERMS, Numbers, Polynomial, Quadratic, Written, evaluate
from .rows import QuadraticRows, RowNotes, RowSystem, system_of
from .runtime.arrays import Array, Sparse, entry_rows
from .runtime.labels import LabelOrder

_SENSES = {"max": "max", "maximize": "max", "maximise": "max", "min": "min", "minimize": "min", "minimise": "min"}


@dataclass(frozen=True)
class ReadingErrors:
    """What was rounded on the way from a model's rows: how far each variable's ends and each row's sides may be out."""

    ends: Array
    sides: Array
    coefficients: Numbers  # of the rows, in the matrix's order


Doubts = ReadingErrors  # its name in older pickles


@dataclass(frozen=True)
class Origin:
    """What a model or a file knows of a Problem beyond its arguments."""

    names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # for each group of rows or pairs
    contradiction: str = ""  # among rows that were used up in reading
    reading_errors: ReadingErrors | None = None
    written: Written | None = None  # the objective that q, c and constant were rounded from
    row_notes: RowNotes | None = None  # on the linear rows, followed by the quadratic ones
    readings: Mapping[tuple[str, str], int] | None = None  # how many rows of each group were read in each way
    sets: Sequence[tuple[int, Array]] = ()  # special ordered sets: each one's level and members, with −1 for a zero

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles have another name for `reading_errors`."""
        state.setdefault("reading_errors", state.pop("doubts", None))
        self.__dict__.update(state)


class Objective:
    """xᵀqx + cᵀx + constant, and its sense. A Problem adds constraints to it, and presolve leaves a bare one."""

    def __init__(self, stored: Quadratic, sense: str, written: Written | None = None) -> None:
        self.q, self.c, self.constant = stored.q, stored.c, stored.constant
        self.size = len(stored.c)
        self.sense = sense
        self._origin = Origin(written=written)
        self._written_for = (0, 0, 0.0) if written is None else _fingerprint(self)

    def evaluate(self, x: Any) -> float:
        """The objective at x, without cancellation."""
        return evaluate(stored_objective(self), written_objective(self), _vector("x", x, self.size, 0.0))


class Problem(Objective):
    """Maximise or minimise xᵀqx + cᵀx + constant.

    lower, upper: bounds on x, as scalars or vectors.
    two_valued: where true, x is `lower` or `upper` and nothing between.
    square_lower, square_upper: bounds on x².
    rows: (a, low, high), for low ≤ a·x² ≤ high. Either side may be None.
    convex: a function from the CVXPY vector u = x² to a list of DCP constraints.
    same_sign, opposite_sign: pairs (i, j), for xᵢxⱼ ≥ 0 and xᵢxⱼ ≤ 0.
    same_side, opposite_side: pairs of two-valued variables that are at the same end, or at different ends.
    labels: a name for each variable.
    linear: (a, low, high), for low ≤ a·x ≤ high. Either side may be None.
    integer: where true, x is a whole number.
    quadratic: a list of (q, c, low, high), for low ≤ xᵀqx + cᵀx ≤ high.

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
        linear: tuple[Any, Any, Any] | None = None,
        integer: Any = False,
        quadratic: Sequence[tuple[Any, Any, Any, Any]] | None = None,
    ) -> None:
        order = LabelOrder(q, labels)
        c, lower, upper, two_valued = order.vectors(c=c, lower=lower, upper=upper, two_valued=two_valued)
        square_lower, square_upper = order.vectors(square_lower=square_lower, square_upper=square_upper)
        rows = order.rows("rows", rows)
        (integer,) = order.vectors(integer=integer)
        matrix = square_matrix("q", order.matrix)
        linear = order.rows("linear", linear)
        self.quadratic = _quadratic_rows(quadratic, order, matrix.shape[0])
        labels = order.labels
        q = (matrix / 2 + matrix.T / 2).tocsr()
        q.sort_indices()
        n = int(matrix.shape[0])
        c = _vector("c", c, n, 0.0, finite=True)
        constant = float(_vector("constant", constant, 1, 0.0, finite=True)[0])
        super().__init__(Quadratic(q, c, constant), parse_sense(sense))
        self.lower = _vector("lower", lower, n, -np.inf)
        self.upper = _vector("upper", upper, n, np.inf)
        self.two_valued = _vector("two_valued", two_valued, n, 0.0) != 0
        self.square_lower = _vector("square_lower", square_lower, n, 0.0)
        self.square_upper = _vector("square_upper", square_upper, n, np.inf)
        self.integer = _vector("integer", integer, n, 0.0) != 0
        self.rows = _rows("rows", rows, n)
        self.linear = _rows("linear", linear, n)
        self.convex = convex
        self.same_sign = _pairs("same_sign", same_sign, n)
        self.opposite_sign = _pairs("opposite_sign", opposite_sign, n)
        self.same_side = _pairs("same_side", same_side, n)
        self.opposite_side = _pairs("opposite_side", opposite_side, n)
        self.labels = labels if labels is None or isinstance(labels, LazyNames | range) else tuple(labels)
        self.notes: list[str] = []
        self._check()
        # Where both triangles hold an entry, their sum may be rounded.
        if not np.array_equal(q.data, matrix.data) and q.nnz < 2 * matrix.nnz - np.count_nonzero(q.diagonal()):
            with_origin(self, Origin(written=Written.of_matrix(matrix, self.c, self.constant)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before Origin keep its first two fields as attributes, and lack the later arguments."""
        size = state["size"]
        state.setdefault("integer", np.zeros(size, bool))
        state.setdefault("linear", _rows("linear", None, size))
        state.setdefault("quadratic", QuadraticRows(RowSystem.empty(size)))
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

    def __repr__(self) -> str:
        summary = f"{self.sense}, {self.size} variables, {count_terms(self)} quadratic terms"
        if count := len(self.linear[1]) + len(self.quadratic) + len(self._origin.sets):
            summary += f", {count} constraint{'s' * (count > 1)}"
        return f"<Problem: {printable('; '.join([summary, *self.notes]))}>"


class LazyNames(Sequence[str]):
    """Names that are made only when a message needs one."""

    def __init__(self, items: Sequence[Any], name: Callable[[Any], str] = str) -> None:
        self.items, self.name = items, name

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: Any) -> Any:
        return self.name(self.items[index])


def stored_objective(objective: Objective) -> Quadratic:
    return Quadratic(objective.q, objective.c, objective.constant)


def with_origin(problem: Problem, origin: Origin) -> Problem:
    """Attach the origin to a problem that has just been made."""
    problem._origin = origin
    if origin.written is not None:
        problem._written_for = _fingerprint(problem)
    return problem


def origin_of(problem: Problem) -> Origin:
    return problem._origin


def has_general_constraints(problem: Problem) -> bool:
    """Has it `linear`, `quadratic` or `integer` constraints, or ordered sets? They lie outside the paper's class."""
    return bool(len(problem.linear[1]) or len(problem.quadratic) or problem.integer.any() or problem._origin.sets)


def general_constraints(problem: Problem) -> RowSystem:
    """The `linear` constraints, followed by the `quadratic` ones."""
    parts = [RowSystem.linear(*_rows("linear", problem.linear, problem.size))]
    if len(problem.quadratic):
        parts.append(system_of(_quadratic_rows(problem.quadratic, LabelOrder(problem.q, problem.labels), problem.size)))
    return RowSystem.stacked(parts).with_notes(problem._origin.row_notes)


def row_arguments(system: RowSystem, linear: int) -> dict[str, Any]:
    """`linear=` and `quadratic=`, for a system whose first rows are the linear ones. Its notes go into the Origin."""
    first = np.arange(len(system)) < linear
    quadratic = QuadraticRows(system.keeping(~first))
    return {"linear": (system.a[:linear], system.low[first], system.high[first]), "quadratic": quadratic}


def written_objective(objective: Objective) -> Written | None:
    """None if q, c and constant are all there is, or have been changed since."""
    written = objective._origin.written
    return written if written is not None and objective._written_for == _fingerprint(objective) else None


def exact_objective(objective: Objective) -> Polynomial | None:
    """None if it is too large."""
    if objective.q.nnz > 2 * MOST_EXACT_TERMS:
        return None
    return (written_objective(objective) or Written.of_matrix(objective.q, objective.c, objective.constant)).polynomial


def _fingerprint(objective: Objective) -> tuple[int, int, float]:
    q, c = (zlib.crc32(np.ascontiguousarray(numbers).data) for numbers in (objective.q.data, objective.c))
    return q, c, objective.constant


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
        row = entry_rows(matrix)[np.argmin(np.isfinite(matrix.data))]
        raise ValueError(f"{name} holds NaN or an infinite coefficient, in row {row}")
    return sp.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), shape=shape)


def _vector(name: str, value: Any, size: int, default: float, finite: bool = False) -> Array:
    given = _real(name, default if value is None else value)
    if given.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number or a vector of length {size}, not of shape {given.shape}")
    if np.isnan(given).any() or (finite and np.isinf(given).any()):
        place = f", at position {np.argmax(np.isnan(given) | (finite & np.isinf(given)))}" if given.ndim else ""
        raise ValueError(f"{name} holds NaN{' or an infinite coefficient' * finite}{place}")
    return np.full(size, given)


def _rows(name: str, rows: tuple[Any, Any, Any] | None, size: int) -> tuple[Sparse, Array, Array]:
    if rows is None:
        return sp.csr_array((0, size)), np.empty(0), np.empty(0)
    if not isinstance(rows, tuple | list) or len(rows) != 3:
        raise ValueError(f"{name} must be (a, low, high)")
    if isinstance(rows[0], tuple | list):
        for r, row in enumerate(rows[0]):
            if isinstance(row, tuple | list) and len(row) != size:
                raise ValueError(f"row {r} of {name} has {len(row)} columns for {size} variables")
    given = rows[0].reshape(-1, rows[0].shape[-1]) if sp.issparse(rows[0]) and rows[0].ndim == 1 else rows[0]
    a = _matrix(name, given if sp.issparse(given) else np.atleast_2d(_real(name, given)))
    if a.shape[1] != size:
        raise ValueError(f"{name} has {a.shape[1]} columns for {size} variables")
    count = a.shape[0]
    owner = "the rows'" if name == "rows" else f"the {name} rows'"
    return a, _vector(f"{owner} low", rows[1], count, -np.inf), _vector(f"{owner} high", rows[2], count, np.inf)


def _quadratic_rows(given: Any, order: LabelOrder, size: int) -> QuadraticRows:
    if isinstance(given, QuadraticRows) and system_of(given).a.shape[1] == size:
        return given
    if given is not None and not isinstance(given, Sequence):
        raise ValueError("quadratic must be a list of (q, c, low, high)")
    parts = [RowSystem.empty(size)]
    terms = 0
    for r, row in enumerate(given or ()):
        parts.append(_quadratic_row(f"quadratic[{r}]", row, order, size))
        terms += len(parts[-1].weight)
        check_size(size, terms)
    return QuadraticRows(RowSystem.stacked(parts))


def _quadratic_row(name: str, row: Any, order: LabelOrder, size: int) -> RowSystem:
    if not isinstance(row, tuple | list) or len(row) != 4:
        raise ValueError(f"{name} must be (q, c, low, high), in a list of such rows")
    q = square_matrix(f"the q of {name}", order.square(f"the q of {name}", row[0]))
    if q.shape[0] != size:
        raise ValueError(f"the q of {name} has order {q.shape[0]} for {size} variables")
    c = order.sparse_row(f"the c of {name}", row[1]).toarray()[0] if isinstance(row[1], Mapping) else row[1]
    c = _vector(f"the c of {name}", order.vectors(**{f"the c of {name}": c})[0], size, 0.0, finite=True)
    low = _vector(f"the low of {name}", row[2], 1, -np.inf)
    high = _vector(f"the high of {name}", row[3], 1, np.inf)
    upper, mirrored = sp.triu(q, format="csr"), sp.triu(q.T, 1, format="csr")
    both = (upper + mirrored).tocsr()
    left, right = entry_rows(both).astype(np.int64), both.indices.astype(np.int64)
    unrounded: dict[Any, Fraction] = {}
    if both.nnz:
        first, second = (np.asarray(half[left, right]) for half in (upper, mirrored))
        for p in np.flatnonzero((both.data - first != second) | (both.data - second != first)).tolist():
            unrounded[0, (int(left[p]), int(right[p]))] = Fraction(first[p]) + Fraction(second[p])
    notes = replace(RowNotes.none(1), unrounded=unrounded)
    return RowSystem(_matrix(name, c[None, :]), low, high, 0 * left, left, right, both.data, notes)


def _pairs(name: str, value: Any, size: int) -> Array:
    pairs = _real(name, value if isinstance(value, np.ndarray) else list(value))
    if pairs.size == 0:
        return np.empty((0, 2), dtype=np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not ((pairs >= 0) & (pairs < size) & (pairs % 1 == 0)).all():
        raise ValueError(f"{name} must hold pairs of indices from 0 to {size - 1}")
    return pairs.astype(np.int64)
