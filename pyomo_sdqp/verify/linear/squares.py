"""Cuts that say a square is not negative, written in w.

tangent       (x − p)² ≥ 0
secant        (x − k)(x − k − 1) ≥ 0, for an integer x and a whole k
perspective   (x − p·s)² ≥ 0, where a binary s switches x off, so that x·s = x
minor         (u·x + v·y − t)² ≥ 0, where x², x·y and y² all have a w
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import nonallocating_kernel
from ..convex.envelopes import LARGEST_WHOLE
from .writer import CutWriter, add_exact_term, add_term, end_cut

_VIOLATION = 1e-7  # of x²
_NEARLY_OFF = 1e-6


@nonallocating_kernel
def write_tangents(writer: CutWriter, squares: Array, integer: Array) -> None:
    """Each line of `squares` has the columns of x, of x², and of its switch or −1."""
    z = writer.z
    for k in range(len(squares)):
        i, square, switch = squares[k, 0], squares[k, 1], squares[k, 2]
        a = b = z[i]
        is_switched = switch >= 0 and z[switch] > _NEARLY_OFF
        if is_switched:
            a = b = min(max(z[i] / z[switch], writer.lower[i]), writer.upper[i])
        elif integer[i] and abs(a) < LARGEST_WHOLE:
            a = np.floor(a)
            b = a + 1
        if (a + b) * z[i] - a * b * (z[switch] if is_switched else 1.0) - z[square] > _VIOLATION * z[i] ** 2:
            add_exact_term(writer, square, -1.0)
            add_exact_term(writer, i, a + b)
            if is_switched:
                add_term(writer, switch, -a * b)
            end_cut(writer, 0.0 if is_switched else a * b, abs(a * b))


@nonallocating_kernel
def write_minors(writer: CutWriter, minors: Array) -> None:
    """Each line of `minors` has the columns of x, y, x², y² and x·y. (u, v) is the least eigenvector of W − xxᵀ."""
    z, units = writer.z, writer.units
    for k in range(len(minors)):
        i, j, ii, jj, ij = minors[k, 0], minors[k, 1], minors[k, 2], minors[k, 3], minors[k, 4]
        first, second = (z[ii] - z[i] ** 2) / units[i] ** 2, (z[jj] - z[j] ** 2) / units[j] ** 2
        mixed = (z[ij] - z[i] * z[j]) / (units[i] * units[j])
        least = (first + second) / 2 - np.hypot((first - second) / 2, mixed)
        if least < 0 and mixed != 0:
            u, v = mixed / units[i], (least - first) / units[j]
            t = u * z[i] + v * z[j]
            add_term(writer, ii, -u * u)
            add_term(writer, jj, -v * v)
            add_term(writer, ij, -2 * u * v)
            add_term(writer, i, 2 * t * u)
            add_term(writer, j, 2 * t * v)
            end_cut(writer, t * t, t * t)
