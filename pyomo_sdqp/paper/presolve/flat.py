"""Fixing free variables that a singular objective doesn't need. Null vectors found in floats are checked exactly."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.linalg

from ...model.domains import Domains
from ...objective import Polynomial
from ...problem import Objective, exact_objective
from ...runtime.arrays import Array, Sparse
from ...runtime.clock import Clock
from ...runtime.exact import Rationals, null_vectors
from ...runtime.spectrum import DENSE_ORDER, spectrum

_NEARLY_FLAT = 1e-12  # of the largest eigenvalue: worth an exact check
_MOST_ELIMINATION = 3e8  # rough nanoseconds
_ELIMINATION_STEP = 100
_MOST_GUESSED = 50_000  # entries
_LARGEST_WHOLE = 1e15  # proportions that need more were not small whole numbers


def _near_null_space(q: Sparse, variables: Array, clock: Clock) -> Array:
    """Columns over `variables` along which q has hardly any curvature."""
    if not 0 < len(variables) <= DENSE_ORDER:
        return np.zeros((len(variables), 0))
    block = q[variables][:, variables].toarray()
    scale = 1 / np.sqrt(np.where(block.diagonal() != 0, np.abs(block.diagonal()), 1))
    block = block * scale * scale[:, None]
    for with_axes in (False, True):
        found = spectrum(block, clock, with_axes)
        if found is None or not (is_flat := np.abs(found[0]) <= _NEARLY_FLAT * np.abs(found[0]).max()).any():
            return np.zeros((len(variables), 0))
        axes = found[1]
    return np.asarray(axes[:, is_flat] * scale[:, None])


def _simplified(vector: Array) -> Array | None:
    """Small whole numbers in nearly the same proportions, if there are any."""
    ratios = []
    common = 1
    for value in (vector / np.abs(vector).max()).tolist():
        ratios.append(Fraction(value).limit_denominator(100_000) if value else Fraction())
        if (common := math.lcm(common, ratios[-1].denominator)) > _LARGEST_WHOLE:
            return None
    return np.array([int(ratio * common) for ratio in ratios], dtype=object)


def _flat_lines(polynomial: Callable[[], Polynomial | None], variables: Array, near: Array) -> dict[int, Array]:
    """Integer vectors over `variables`, likely null for Q there. Each is nonzero at its key, and at no other key."""
    count = len(variables)
    if _ELIMINATION_STEP * count**3 <= _MOST_ELIMINATION and (exact := polynomial()) is not None:
        block = _integer_block(exact, variables)
        words = count * int(np.abs(block).max(initial=0)).bit_length() / 60
        if count**3 * (_ELIMINATION_STEP + 3 * words**2) <= _MOST_ELIMINATION:
            return null_vectors(block)
    keys = scipy.linalg.qr(near.T, mode="r", pivoting=True)[1][: near.shape[1]]
    basis = scipy.linalg.lstsq(near[keys].T, near.T, lapack_driver="gelsy")[0]  # by QR, which can't fail to converge
    basis[:, keys] = np.eye(len(keys))
    guesses = {
        int(key): _simplified(vector) for key, vector in zip(keys[: _MOST_GUESSED // count], basis, strict=False)
    }
    return {key: vector for key, vector in guesses.items() if vector is not None}


def _integer_block(polynomial: Polynomial, variables: Array) -> Array:
    position = np.full(polynomial.size + 1, -1)
    position[variables] = np.arange(len(variables))
    left, right = position[polynomial.left], position[polynomial.right]
    inside = (left >= 0) & (right >= 0)
    weights = polynomial.weight.numerators[inside]
    block = np.zeros((len(variables),) * 2, dtype=object)
    block[left[inside], right[inside]] = weights // (math.gcd(*weights) or 1)
    return block + block.T


def fix_redundant_variables(problem: Objective, domains: Domains, unconstrained: Array, clock: Clock) -> Domains:
    """A free variable may be set to zero if the objective is constant along a line that moves it."""
    free = unconstrained & (domains.lower == -np.inf) & (domains.upper == np.inf)
    if not free.any():
        return domains
    free &= problem.q.diagonal() != 0
    near = _near_null_space(problem.q, variables := np.flatnonzero(free), clock)
    exact = functools.cache(lambda: exact_objective(problem))
    lines = _flat_lines(exact, variables, near) if near.size else {}
    if not lines or (polynomial := exact()) is None or not polynomial.weight.exact:
        return domains
    moving = np.append(~domains.constant, False)
    at_rest = Rationals.of(np.append(np.where(domains.constant, domains.lower, 0), 1))
    lower = domains.lower.copy()
    upper = domains.upper.copy()
    for key, vector in lines.items():
        if clock.expired:
            break
        direction = np.zeros(problem.size + 1, dtype=object)  # the last entry is the constant's
        direction[variables] = vector
        slopes = polynomial.gradient(Rationals(direction, 1))
        is_inexact = slopes.numerators[:-1][domains.bound_error > 0].any()
        if vector[key] and not (is_inexact or slopes.numerators[moving].any() or (slopes * at_rest).sum()):
            lower[variables[key]] = upper[variables[key]] = 0
    return replace(domains, lower=lower, upper=upper)
