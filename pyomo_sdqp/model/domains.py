"""Each variable's domain, after its bounds, its square's bounds and the signs of its neighbours."""

from dataclasses import dataclass

import numpy as np

from ..errors import listing
from ..problem import LazyNames, Problem, constraint_name, origin_of, variable_name
from ..runtime.arrays import EPS, Array
from ..runtime.exact import squares_exactly
from ..tolerances import TOUCHING
from ..verdicts import InfeasibleError

_SIGN_PASSES = 50  # longer chains are left to presolve


@dataclass(frozen=True)
class Domains:
    """lower ≤ x ≤ upper and |x| ≥ hole.

    An end that came from a root or a quotient lies within `bound_error` of the true one.
    """

    lower: Array
    upper: Array
    hole: Array
    two_valued: Array
    bound_error: Array

    @property
    def constant(self) -> Array:
        return self.lower == self.upper

    @property
    def centred(self) -> Array:
        return self.lower == -self.upper

    @property
    def least_magnitude(self) -> Array:
        inner = np.maximum(self.hole, np.maximum(self.lower, -self.upper))
        return np.where(self.two_valued, np.minimum(np.abs(self.lower), np.abs(self.upper)), inner)

    @property
    def greatest_magnitude(self) -> Array:
        return np.maximum(-self.lower, self.upper)

    def leaves_open(self, pairs: Array) -> Array:
        """A mask of the sign constraints (i, j, s) on two variables that the bounds don't imply."""
        side = (self.lower >= 0).astype(int) - (self.upper <= 0)
        zero = (self.lower == 0) & (self.upper == 0)
        i, j, sign = pairs[:, :3].T
        return np.asarray((i != j) & ~(zero[i] | zero[j] | (side[i] * side[j] == sign)))


def sign_pairs(problem: Problem) -> Array:
    """Lines (i, j, s, source) for s·xᵢxⱼ ≥ 0, where source counts through `same_sign` and then `opposite_sign`."""
    signs = np.repeat([1, -1], [len(problem.same_sign), len(problem.opposite_sign)])
    return np.column_stack([np.concatenate([problem.same_sign, problem.opposite_sign]), signs, np.arange(len(signs))])


def pair_name(problem: Problem, source: int, groups: tuple[str, str] = ("same_sign", "opposite_sign")) -> str:
    """`source` counts through the two groups."""
    first = len(getattr(problem, groups[0]))
    return constraint_name(problem, *((groups[0], source) if source < first else (groups[1], source - first)))


def find_domains(problem: Problem) -> Domains:
    pairs = sign_pairs(problem)
    floor, ceiling = np.full(problem.size, -np.inf), np.full(problem.size, np.inf)
    cause = np.full((problem.size, 2, 2), -1)  # for each floor and ceiling: the pair that set it, and its other end
    for i, _, _, source in pairs[(pairs[:, 0] == pairs[:, 1]) & (pairs[:, 2] < 0)]:
        floor[i] = 0
        ceiling[i] = 0
        cause[i, :, 0] = source
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    directed = np.concatenate([pairs, pairs[:, [1, 0, 2, 3]]])
    for remaining in reversed(range(_SIGN_PASSES)):
        lower, upper, hole, two_valued = _own_sets(problem, floor, ceiling, cause)
        wanted = ((lower > 0).astype(int) - (upper < 0))[directed[:, 0]] * directed[:, 2]
        heads = directed[:, 1]
        raised, lowered = (wanted > 0) & (lower[heads] < 0), (wanted < 0) & (upper[heads] > 0)
        if not remaining or not (raised.any() or lowered.any()):
            break
        floor[heads[raised]] = 0
        ceiling[heads[lowered]] = 0
        cause[heads[raised], 0] = directed[raised][:, [3, 0]]
        cause[heads[lowered], 1] = directed[lowered][:, [3, 0]]
    return Domains(lower, upper, hole, two_valued, _bound_error(problem, lower, upper))


def with_whole_ends(problem: Problem, domains: Domains) -> Domains:
    """The integers' bounds are rounded inward, and are then exact."""
    lower, upper, two_valued = domains.lower, domains.upper, domains.two_valued
    with np.errstate(invalid="ignore"):
        low_whole, high_whole = lower % 1 == 0, upper % 1 == 0
    rounded_low = np.where(low_whole, lower, np.ceil(lower - domains.bound_error))
    rounded_high = np.where(high_whole, upper, np.floor(upper + domains.bound_error))
    whole_ends = np.where(two_valued, _kept_ends(lower, upper, low_whole, high_whole), (rounded_low, rounded_high))
    lower, upper = np.where(problem.integer, whole_ends, (lower, upper)) + 0.0
    if (empty := lower > upper).any():
        raise InfeasibleError(f"no whole value of {variable_name(problem, int(np.argmax(empty)))} meets its bounds")
    return Domains(lower, upper, domains.hole, two_valued & (lower < upper), domains.bound_error * ~problem.integer)


def _kept_ends(lower: Array, upper: Array, low_kept: Array, high_kept: Array) -> tuple[Array, Array]:
    """The bounds of two-valued variables that keep only the marked ends. They cross where neither is kept."""
    return np.where(low_kept, lower, np.where(high_kept, upper, np.inf)), np.where(high_kept, upper, lower)


def _bound_error(problem: Problem, lower: Array, upper: Array) -> Array:
    bound_error = np.zeros(problem.size)
    if (reading_errors := origin_of(problem).reading_errors) is not None:
        bound_error += reading_errors.ends
    for square in (problem.square_lower, problem.square_upper):
        if not (has_root := (square > 0) & np.isfinite(square)).any():
            continue
        root = np.sqrt(np.where(has_root, square, 0))
        binds = has_root & (root <= np.maximum(-lower, upper) * (1 + TOUCHING))
        exact = squares_exactly(root) & (root**2 == square)
        bound_error += np.where(binds & ~exact, 2 * EPS * root, 0)
    return bound_error


def _own_sets(problem: Problem, floor: Array, ceiling: Array, cause: Array) -> tuple[Array, Array, Array, Array]:
    """(lower, upper, hole, two_valued), from each variable's own bounds and the `floor` and `ceiling` of its sign."""
    inner, outer = np.sqrt(np.maximum(problem.square_lower, 0)), np.sqrt(np.maximum(problem.square_upper, 0))
    lower = np.maximum(np.maximum(problem.lower, floor), -outer)
    upper = np.minimum(np.minimum(problem.upper, ceiling), outer)
    near = inner * (1 - TOUCHING)
    lower = np.where(lower > -near, np.maximum(lower, inner), lower)
    upper = np.where(upper < near, np.minimum(upper, -inner), upper)
    has_two_values = problem.two_valued
    if has_two_values.any():
        low_kept, high_kept = (
            ~_exceeds(lower, end) & ~_exceeds(end, upper) & (np.abs(end) >= near)
            for end in (problem.lower, problem.upper)
        )
        kept = _kept_ends(problem.lower, problem.upper, low_kept, high_kept)
        lower, upper = np.where(has_two_values, kept, (lower, upper))
    empty = _exceeds(lower, upper) | (problem.square_upper < 0) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        raise InfeasibleError(_why_empty(problem, int(np.argmax(empty)), cause))
    lower = np.minimum(lower, upper)
    hole = np.where((lower < 0) & (upper > 0) & ~has_two_values, inner, 0.0)
    ends_only = (hole > 0) & (np.maximum(-lower, upper) <= hole)
    return lower, upper, np.where(ends_only, 0, hole), (has_two_values | ends_only) & (lower < upper)


def _exceeds(a: Array, b: Array) -> Array:
    return a * (1 - TOUCHING * np.sign(a)) > b


def _why_empty(problem: Problem, variable: int, cause: Array) -> str:
    sources: dict[int, None] = {}
    pending = [variable]
    while pending:
        for source, neighbour in cause[pending.pop()]:
            if source >= 0 and source not in sources:
                sources[source] = None
                pending += [neighbour] if neighbour >= 0 else []
    names = LazyNames(list(sources), lambda source: pair_name(problem, source))
    return f"no value of {variable_name(problem, variable)} meets its bounds" + (
        f" and the sign constraints {listing(names)}" if sources else ""
    )
