"""Small models with constraints, and their optima by enumeration in fractions."""

import itertools
import math
from fractions import Fraction

import numpy as np

from pyomo_sdqp import Problem
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.paper.presolve.lift import lift_canonical
from pyomo_sdqp.presolve.chain import presolve_stages
from pyomo_sdqp.problem import exact_objective
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.verdicts import InfeasibleError

INF = math.inf
FAR = 10**9  # stands in for an infinite bound
BINARY = (0, 1, "integer")
SPIN = (-1, 1, "two")
FREE = (-INF, INF, "real")
UNIT = (0, 1, "real")
POSITIVE = (0, INF, "real")


def build(variables, objective, *rows, sense="max", **arguments):
    """A variable is (lower, upper, kind), a row is (low, terms, high), and a term's key is (), i or (i, j)."""
    n = len(variables)

    def arrays(terms):
        q, c = np.zeros((n, n)), np.zeros(n)
        for key, value in terms.items():
            if key != ():
                (q if isinstance(key, tuple) else c)[key] += value
        return q, c

    linear = [(arrays(terms)[1], low, high) for low, terms, high in rows if not arrays(terms)[0].any()]
    lower, upper, kinds = zip(*variables, strict=True)
    return Problem(
        *arrays(objective),
        objective.get((), 0),
        sense=sense,
        lower=lower,
        upper=upper,
        two_valued=[kind == "two" for kind in kinds],
        integer=[kind == "integer" for kind in kinds],
        linear=tuple(map(np.array, zip(*linear, strict=True))) if linear else None,
        quadratic=[(*arrays(terms), low, high) for low, terms, high in rows if arrays(terms)[0].any()],
        **arguments,
    )


def is_in_class(result):
    return lift_canonical(result.canonical, Clock()) is not None


def simplified(problem):
    """The result of presolve that a solve goes on with."""
    for result in presolve_stages(canonicalize(problem), Clock()):
        if is_in_class(result):
            break
    return result


def rows_of(canonical):
    return [(row.low, row.linear | row.products, row.high) for row in canonical.model.rows.exact_rows()]


def objective_of(objective):
    """Its terms, with keys as in `build`."""
    terms = exact_objective(objective)
    keys = zip(terms.left.tolist(), terms.right.tolist(), strict=True)
    keys = [() if i == terms.size else i if j == terms.size else (i, j) for i, j in keys]
    return {key: Fraction(w, terms.weight.denominator) for key, w in zip(keys, terms.weight.numerators, strict=True)}


def _put_in(terms, known):
    """The terms that are left, and the sum of the sizes of those that became constants."""
    left, abs_sum = {}, 0
    for key, weight in terms.items():
        factors = key if isinstance(key, tuple) else (key,)
        rest = tuple(i for i in factors if i not in known)
        weight *= math.prod(known[i] for i in factors if i in known)
        left[rest] = left.get(rest, 0) + weight
        abs_sum += 0 if rest else abs(weight)
    return left, abs_sum


def _solve(matrix):
    """The one solution of an augmented system, or None."""
    for k in range(len(matrix)):
        pivot = next((r for r in range(k, len(matrix)) if matrix[r][k]), None)
        if pivot is None:
            return None
        matrix[k], matrix[pivot] = matrix[pivot], matrix[k]
        matrix[k] = [Fraction(a) / matrix[k][k] for a in matrix[k]]
        for r, row in enumerate(matrix):
            if r != k and row[k]:
                matrix[r] = [a - row[k] * b for a, b in zip(row, matrix[k], strict=True)]
    return [row[-1] for row in matrix]


def _stationary_points(objective, rows, free):
    """On every face of a polytope."""
    planes = {(slopes, side) for low, slopes, high in rows for side in (low, high) if abs(side) < INF and any(slopes)}
    hessian = [[objective.get((min(i, j), max(i, j)), 0) * (1 + (i == j)) for j in free] for i in free]
    for count in range(0 if any(map(any, hessian)) else len(free), len(free) + 1):
        for active in itertools.combinations(planes, count):
            system = [[*slopes, side] for slopes, side in active]
            if count < len(free):
                system = [[*slopes, *[0] * count, side] for slopes, side in active]
                for k, i in enumerate(free):
                    system.append([*hessian[k], *(slopes[k] for slopes, _ in active), -objective.get((i,), 0)])
            if (x := _solve(system)) is not None and all(
                low <= sum(a * b for a, b in zip(slopes, x, strict=False)) <= high for low, slopes, high in rows
            ):
                yield dict(zip(free, x, strict=False))


def best_points(problem):
    """(value, point) for each choice of the discrete variables that promise 2 admits. The value is to be maximised.

    Once those are put in, the rows must be linear.
    """
    try:
        return _best_points(canonicalize(problem))
    except InfeasibleError:
        return []


def _best_points(canonical):
    internal = canonical.model
    ends = [
        [Fraction(min(max(end, -FAR), FAR)) for end in own] for own in zip(internal.lower, internal.upper, strict=True)
    ]
    ends = [[int(end) if end.denominator == 1 else end for end in own] for own in ends]
    discrete = np.flatnonzero(internal.discrete).tolist()
    free = np.flatnonzero(~internal.discrete).tolist()
    box = [(ends[i][0], tuple(int(i == j) for j in free), ends[i][1]) for i in free]
    objective = {key: int(internal.sense) * w for key, w in objective_of(canonical.objective).items()}
    exact_rows = list(zip(internal.rows.exact_rows(), internal.rel_tol.tolist(), strict=True))
    values = [set(ends[i]) if internal.two_valued[i] else range(ends[i][0], ends[i][1] + 1) for i in discrete]
    found = []
    for choice in itertools.product(*values):
        known = dict(zip(discrete, choice, strict=True))
        rows = list(box)
        for row, share in exact_rows:
            terms, abs_sum = _put_in(row.linear | row.products, known)
            assert all(len(key) < 2 for key in terms)
            tolerance = Fraction(row.side_error + share * (abs_sum + row.offset_size)) if share or row.side_error else 0
            low, high = row.low - tolerance - terms.get((), 0), row.high + tolerance - terms.get((), 0)
            if any(slopes := tuple(terms.get((i,), 0) for i in free)):
                rows.append((low, slopes, high))
            elif not low <= 0 <= high:
                break
        else:
            rest = _put_in(objective, known)[0]
            points = [(_put_in(rest, x)[0].get((), 0), known | x) for x in _stationary_points(rest, rows, free)]
            found += [max(points, key=lambda entry: entry[0])] if points else []
    return [(value, np.array([float(x[i]) for i in range(internal.size)])) for value, x in found]


def check(problem, same=True):
    """No optimum is lost, and every point comes back feasible and no worse. None if the problem is proven infeasible.

    With `same` false, the optimum may improve, by a point that only the user's tolerance admits.
    """
    before = best_points(problem)
    try:
        result = simplified(problem)
    except InfeasibleError:
        assert not before
        return None
    after = _best_points(result.canonical)
    old, new = (max((value for value, _ in points), default=-INF) for points in (before, after))
    if max(old, new) > FAR / 10**4:
        assert min(old, new) > FAR / 10**6
        return result
    assert new >= old
    assert not same or new == old or new - old <= 1e-12 * (1 + abs(old))
    internal = canonicalize(problem).model
    for value, x in after:
        if np.abs(x).max(initial=0) < FAR / 10**4:
            point = result.postsolve(x)
            assert internal.accepts(point, lenient=True)
            assert internal.sense * problem.evaluate(point) >= value - 1e-9 * (1 + abs(value))
    for value, x in before:
        if value == old and np.abs(x).max() < FAR / 10**4:
            carried = result.carry(x)
            assert result.canonical.model.accepts(carried, lenient=True)
            assert internal.sense * result.canonical.objective.evaluate(carried) >= value - 1e-9 * (1 + abs(value))
    return result
