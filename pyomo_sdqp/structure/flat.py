"""Lines along which the objective has no curvature. Floats suggest them, and fractions confirm them."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.linalg

from ..arrays import Array, Sparse
from ..clock import Clock
from ..exact import Rationals, null_vectors
from ..objective import Polynomial
from ..problem import Problem, exact_objective
from ..spectrum import DENSE_ORDER, spectrum
from .domains import Domains

_NEARLY_FLAT = 1e-12
_MOST_ELIMINATION = 3e8  # rough nanoseconds
_MOST_CHECKED_TERMS = 3e6


def near_null_space(q: Sparse, variables: Array, clock: Clock, flat: float = _NEARLY_FLAT) -> Array:
    """Columns over `variables` along which q has hardly any curvature."""
    if not 0 < len(variables) <= DENSE_ORDER:
        return np.zeros((len(variables), 0))
    block = q[variables][:, variables].toarray()
    scale = 1 / np.sqrt(np.where(block.diagonal() != 0, np.abs(block.diagonal()), 1))
    block = block * scale * scale[:, None]
    for with_axes in (False, True):
        found = spectrum(block, clock, with_axes)
        if found is None or not (level := np.abs(found[0]) <= flat * np.abs(found[0]).max()).any():
            return np.zeros((len(variables), 0))
        axes = found[1]
    return np.asarray(axes[:, level] * scale[:, None])


def simplified(vector: Array) -> Array:
    """Whole numbers in nearly the same proportions, if there are small ones."""
    ratios = [Fraction(value).limit_denominator(100_000) if value else 0 for value in vector / np.abs(vector).max()]
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    return np.array([int(ratio * common) for ratio in ratios], dtype=object)


def flat_lines(polynomial: Polynomial, variables: Array, near: Array) -> dict[int, Array]:
    """Whole vectors over `variables` that are likely null for Q there. Each moves its key, and no other key."""
    position = np.full(polynomial.size + 1, -1)
    position[variables] = np.arange(len(variables))
    inside = (position[polynomial.left] >= 0) & (position[polynomial.right] >= 0)
    weights, count = polynomial.weight.numerators[inside], len(variables)
    weights = weights // (math.gcd(*weights) or 1)
    words = count * int(np.abs(weights).max(initial=0)).bit_length() / 60
    if count**3 * (100 + 3 * words**2) <= _MOST_ELIMINATION:
        block = np.zeros((count, count), dtype=object)
        block[position[polynomial.left[inside]], position[polynomial.right[inside]]] = weights
        return null_vectors(block + block.T)
    keys = scipy.linalg.qr(near.T, mode="r", pivoting=True)[1][: near.shape[1]]
    basis = scipy.linalg.lstsq(near[keys].T, near.T)[0]
    basis[:, keys] = np.eye(len(keys))
    most = int(_MOST_CHECKED_TERMS // (len(polynomial.left) + 30 * count))
    return {int(key): simplified(vector) for key, vector in zip(keys[:most], basis[:most], strict=True)}


def direction(size: int, variables: Array, vector: Array) -> Rationals:
    """The vector over all the variables and the constant, which it doesn't move."""
    numerators = np.zeros(size + 1, dtype=object)
    numerators[variables] = vector
    return Rationals(numerators, 1)


def fix_redundant_variables(problem: Problem, domains: Domains, unconstrained: Array, clock: Clock) -> Domains:
    """A free variable may be set to zero if the objective is constant along a line that moves it."""
    free = unconstrained & (domains.lower == -np.inf) & (domains.upper == np.inf) & (problem.q.diagonal() != 0)
    near = near_null_space(problem.q, variables := np.flatnonzero(free), clock)
    if not near.size or (polynomial := exact_objective(problem)) is None or not polynomial.weight.exact:
        return domains
    moving = np.append(~domains.constant, False)
    at_rest = Rationals.of(np.append(np.where(domains.constant, domains.lower, 0), 1))
    lower, upper = domains.lower.copy(), domains.upper.copy()
    for key, vector in flat_lines(polynomial, variables, near).items():
        if clock.expired:
            break
        slopes = polynomial.gradient(direction(problem.size, variables, vector))
        doubted = slopes.numerators[:-1][domains.doubt > 0].any()
        if vector[key] and not (doubted or slopes.numerators[moving].any() or (slopes * at_rest).sum()):
            lower[variables[key]] = upper[variables[key]] = 0
    return replace(domains, lower=lower, upper=upper)
