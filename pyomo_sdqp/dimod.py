"""A dimod sampler. Needs the extra [dimod]."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from .api import solve
from .errors import RefusalError, listing, missing_extra
from .limits import check_size
from .modeling.detect import is_model
from .modeling.errors import refusals_as_unsupported
from .options import DECLARED, counterpart, is_option
from .problem import Origin, Problem, row_arguments, with_origin
from .result import REPORT_FIELDS, Result
from .rows import ExactRow, RowSystem

try:
    import dimod
except ImportError as error:
    raise missing_extra("pyomo_sdqp.dimod", "dimod") from error

__all__ = ["SDQPSampler"]

_NO_BOUND = {dimod.INTEGER: 2.0**53 - 1, dimod.REAL: 1e30}  # what dimod stores where the user gave none


class SDQPSampler(dimod.Sampler):
    """Returns one sample, the best found. `info` holds `bound`, a proven lower bound on the energy, and the report."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in (*DECLARED, "tee", "initial_states")}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **options: Any) -> Any:
        """The options are the solver's, in any spelling that it takes. Others draw dimod's usual warning.

        `warmstart` maps variables to values, or is a SampleSet, whose best sample is used.
        """
        if not (hasattr(bqm, "to_numpy_vectors") and hasattr(bqm, "vartype")):
            raise _wrong_model("sample", "BinaryQuadraticModel", bqm)
        known, given = self._options_and_start(options)
        labels = list(bqm.variables)
        linear, (left, right, weights), offset = bqm.to_numpy_vectors(labels)
        q = sp.csr_array((np.asarray(weights, dtype=float), (left, right)), shape=(len(labels), len(labels)))
        lower = -1 if bqm.vartype is dimod.SPIN else 0
        problem = Problem(q, linear, offset, sense="min", lower=lower, upper=1, two_valued=True)
        result = solve(problem, warmstart=_starting_point(bqm, given), **known)
        points = np.array([result.x] if labels else np.empty((0, 0)), dtype=np.int8)
        return dimod.SampleSet.from_samples_bqm((points, labels), bqm, info=_info(result))

    def sample_cqm(self, cqm: Any, **options: Any) -> Any:
        """As `sample`, for a ConstrainedQuadraticModel. The SampleSet is empty if no feasible point was found.

        A soft constraint adds its penalty to the energy. Of several starts, the best feasible one is used.
        """
        if not isinstance(cqm, dimod.ConstrainedQuadraticModel):
            raise _wrong_model("sample_cqm", "ConstrainedQuadraticModel", cqm)
        known, given = self._options_and_start(options)
        labels = list(cqm.variables)
        with refusals_as_unsupported():
            translation = _Translation(cqm)
        result = solve(translation.problem, warmstart=translation.start(given), **known)
        info = _info(result) | {"message": result.message, "constraint_labels": list(cqm.constraints)}
        if result.x is None:
            return dimod.SampleSet.from_samples_cqm([], cqm, info=info)
        all_integer = all(cqm.vartype(label) is not dimod.REAL for label in labels)
        points = result.x[None, : len(labels)].astype(np.int64 if all_integer else float)
        return dimod.SampleSet.from_samples_cqm((points, labels), cqm, info=info)

    def _options_and_start(self, options: dict[str, Any]) -> tuple[dict[str, Any], Any]:
        known = {name: options.pop(name) for name in list(options) if is_option(name)}
        known |= self.remove_unknown_kwargs(**options)
        names = [name for name in known if name == "initial_states" or counterpart(name) == "warmstart"]
        starts = [known.pop(name) for name in names]
        return known, next((given for given in starts if given is not None and given is not False), None)


def _wrong_model(method: str, expected: str, model: Any) -> TypeError:
    ways: list[tuple[Any, str]] = [
        (dimod.BinaryQuadraticModel, "sample(model)"),
        (dimod.ConstrainedQuadraticModel, "sample_cqm(model)"),
        (dimod.QuadraticModel, "sample_cqm(dimod.ConstrainedQuadraticModel.from_quadratic_model(model))"),
        (dimod.DiscreteQuadraticModel, "sample_cqm(dimod.ConstrainedQuadraticModel.from_dqm(model))"),
        (dimod.BinaryPolynomial, "dimod.HigherOrderComposite(SDQPSampler()).sample_poly(model)"),
        (Mapping, "sample_qubo(Q) or sample_ising(h, J)"),
        (np.ndarray, "sample(dimod.BinaryQuadraticModel(model, 'BINARY')) for a QUBO's matrix"),
        (Problem, "pyomo_sdqp.solve(model)"),
    ]
    way = next((way for kind, way in ways if isinstance(model, kind)), None)
    way = "SolverFactory('sdqp').solve(model)" if is_model(model) else way
    return TypeError(f"{method} takes a {expected}, not a {type(model).__name__}" + (f": use {way}" if way else ""))


def _info(result: Result) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("status", "bound", *REPORT_FIELDS)}


class _Translation:
    """A constrained model as a Problem. Each side of a soft constraint gets a variable, by which it may be missed."""

    def __init__(self, cqm: Any) -> None:
        self.cqm = cqm
        self.labels = list(cqm.variables)
        self.index = {label: i for i, label in enumerate(self.labels)}
        self.misses: list[tuple[Any, int]] = []  # a soft constraint, and 1 for its upper side or −1 for its lower
        parts = [cqm.objective, *(constraint.lhs for constraint in cqm.constraints.values())]
        check_size(len(self.labels), sum(part.num_interactions for part in parts))
        self.slopes, self.products = self._terms("the objective", cqm.objective)
        rows = {label: self._row(label, constraint) for label, constraint in cqm.constraints.items()}
        self.problem = self._problem(rows)

    def _terms(self, name: str, part: Any, side: float = 0.0) -> tuple[dict[int, float], dict[tuple[int, int], float]]:
        index = self.index
        slopes = {index[v]: float(bias) for v, bias in part.iter_linear() if bias}
        pairs = ((index[u], index[v], float(bias)) for u, v, bias in part.iter_quadratic() if bias)
        products = {(min(i, j), max(i, j)): bias for i, j, bias in pairs}
        if math.isnan(side) or not all(map(math.isfinite, [part.offset, *slopes.values(), *products.values()])):
            raise RefusalError(f"{name}: has a NaN or infinite coefficient")
        return slopes, products

    def _row(self, label: Any, constraint: Any) -> ExactRow:
        lhs, rhs = constraint.lhs, float(constraint.rhs)
        slopes, products = self._terms(str(label), lhs, rhs)
        offset = float(lhs.offset)
        side = Fraction(rhs) - Fraction(offset) if offset and math.isfinite(rhs) else rhs
        signs = {"<=": (1,), ">=": (-1,), "==": (1, -1)}[constraint.sense.value]
        for sign in signs if lhs.is_soft() else ():
            miss = len(self.labels) + len(self.misses)
            self.misses.append((constraint, sign))
            slopes[miss] = -float(sign)
            if lhs.penalty() == "linear":
                self.slopes[miss] = float(lhs.weight())
            else:
                self.products[miss, miss] = float(lhs.weight())
        low, high = side if -1 in signs else -math.inf, side if 1 in signs else math.inf
        return ExactRow(slopes, products, low, high, offset_size=abs(offset), decimal=bool(offset % 1))

    def _problem(self, rows: dict[Any, ExactRow]) -> Problem:
        size = len(self.labels) + len(self.misses)
        sets = [self._values(label) for label in self.labels] + [(0.0, math.inf, False, False)] * len(self.misses)
        lower, upper, two_valued, integer = np.array(sets, float).reshape(-1, 4).T
        c = np.zeros(size)
        c[list(self.slopes)] = list(self.slopes.values())
        pairs = np.array(list(self.products), int).reshape(-1, 2)
        linear = [label for label, row in rows.items() if not row.products]
        quadratic = [label for label, row in rows.items() if row.products]
        system = RowSystem.of(size, [rows[label] for label in linear + quadratic])
        soft = [f"the miss of {label}" for label, row in rows.items() for i in row.linear if i >= len(self.labels)]
        problem = Problem(
            sp.csr_array((np.array(list(self.products.values()), float), tuple(pairs.T)), shape=(size, size)),
            c,
            self.cqm.objective.offset,
            sense="min",
            lower=lower,
            upper=upper,
            two_valued=two_valued,
            integer=integer,
            labels=[*map(str, self.labels), *soft],
            **row_arguments(system, len(linear)),
        )
        names = {"linear": list(map(str, linear)), "quadratic": list(map(str, quadratic))}
        return with_origin(problem, Origin(names, row_notes=system.notes))

    def _values(self, label: Any) -> tuple[float, float, bool, bool]:
        """The bounds, and whether the variable is two-valued, or an integer of any range."""
        kind = self.cqm.vartype(label)
        far = _NO_BOUND.get(kind, math.inf)
        lower, upper = float(self.cqm.lower_bound(label)), float(self.cqm.upper_bound(label))
        lower = -math.inf if lower <= -far else lower
        upper = math.inf if upper >= far else upper
        return lower, upper, kind not in _NO_BOUND, kind is dimod.INTEGER

    def start(self, given: Any) -> Any:
        """The best sample, feasible ones first, with what it misses each soft constraint by."""
        labels = self.labels
        if given is None or not labels:
            return None
        points = np.array([given], float) if _is_vector(given) else _samples(labels, given).astype(float)
        if points.shape[1:] != (len(labels),):
            raise ValueError(f"warmstart must be a point of length {len(labels)}")
        if (kind := getattr(given, "vartype", None)) in (dimod.SPIN, dimod.BINARY):
            other = dimod.BINARY if kind is dimod.SPIN else dimod.SPIN
            converted = (points + 1) / 2 if kind is dimod.SPIN else 2 * points - 1
            points = np.where([self.cqm.vartype(label) is other for label in labels], converted, points)
        judged = dimod.SampleSet.from_samples_cqm((points, labels), self.cqm).record
        best = points[np.lexsort([judged.energy, ~judged.is_feasible])[0]]
        misses = [max(sign * (row.lhs.energy((best, labels)) - row.rhs), 0.0) for row, sign in self.misses]
        return np.append(best, misses)


def _starting_point(bqm: Any, given: Any) -> Any:
    """The sample of least energy in this model, in the order of its variables. A plain vector is already so."""
    if isinstance(given, dimod.SampleSet):
        if given.vartype in (dimod.SPIN, dimod.BINARY):
            given = given.change_vartype(bqm.vartype, inplace=False)
    elif _is_vector(given):
        return given
    labels = list(bqm.variables)
    if not labels:
        return None
    points = _samples(labels, given)
    return points[np.argmin(bqm.energies((points, labels)))]


def _is_vector(given: Any) -> bool:
    """Or anything else that is no collection of samples."""
    if isinstance(given, dimod.SampleSet) or hasattr(given, "keys"):
        return False
    return not isinstance(given, list | tuple | np.ndarray) or all(np.isscalar(entry) for entry in given)


def _samples(labels: list[Any], given: Any) -> Any:
    """One row a sample, in the order of the labels."""
    given = [given] if hasattr(given, "keys") else given
    # One by one, since dimod mixes up a list of mappings whose keys come in different orders.
    are_mappings = isinstance(given, list | tuple) and all(hasattr(sample, "keys") for sample in given)
    batches = [dict(sample) for sample in given] if are_mappings else [given]
    points = np.vstack([_in_order(labels, *dimod.as_samples(batch)) for batch in batches])
    if not len(points):
        raise ValueError("warmstart holds no sample")
    return points


def _in_order(labels: list[Any], samples: Any, names: list[Any]) -> Any:
    columns = {name: column for column, name in enumerate(names)}
    if missing := [label for label in labels if label not in columns]:
        raise ValueError(f"warmstart has no value for {listing(missing)}")
    return samples[:, [columns[label] for label in labels]]
