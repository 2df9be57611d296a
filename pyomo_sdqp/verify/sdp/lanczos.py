"""An upper bound on the largest eigenvalue, by Lanczos from a random start.

The k-th Lanczos vector is p_k(B)·v and has length 1, so |γ|·p_k(λmax) ≤ 1, where γ is v's component
along the top eigenvector. For v uniform on the sphere, |γ| < risk/√n has probability below `risk`.
Otherwise λmax < t for any t above the Ritz values at which p_k(t) > √n/risk. The argument uses
the three-term recurrence alone, so the loss of orthogonality in floating point does not harm it.
"""

import math

import numpy as np

from ...runtime.arrays import EPS, Array, Sparse, compressed
from ...runtime.jit import kernel

NORM = 11  # the certificate scales its matrix to this
_SHIFTS = (1e-17, 1e17)  # the range that is searched
_LEAST_BETA = 1e-13  # a larger β only weakens the bound


class Lanczos:
    """The recurrence for B = matrix + Diag(diagonal). The spectral radius of its absolute values is at most NORM."""

    def __init__(self, matrix: Sparse, diagonal: Array, start: Array) -> None:
        self._longest_row = int(np.diff(matrix.indptr).max(initial=0))
        self._matrix = compressed(matrix)
        self._diagonal = diagonal
        self._current = start / np.linalg.norm(start)
        self._previous = np.zeros(len(start))
        self.alpha, self.beta = np.empty(0), np.empty(0)

    def advance(self, steps: int) -> None:
        steps += steps % 2  # the kernel swaps its two vectors at each step
        alpha, beta = np.empty(steps), np.empty(steps)
        self._iterate(self.beta[-1] if len(self.beta) else 0.0, alpha, beta)
        self.alpha, self.beta = np.append(self.alpha, alpha), np.append(self.beta, beta)

    def _iterate(self, last: float, alpha: Array, beta: Array) -> None:
        _iterate(*self._matrix, self._diagonal, self._current, self._previous, last, alpha, beta)

    @property
    def rounding(self) -> float:
        """How far rounding may have moved B: in scaling it, in the sums of one step, and in the recurrence for p_k."""
        return NORM * EPS * (self._longest_row + len(self.alpha) + 16)

    def growth(self, t: float) -> float:
        """log p_k(t), or −∞ if a Ritz value lies above t."""
        return float(_log_polynomial(self.alpha, self.beta, t))

    def needed(self, risk: float) -> float:
        """The `growth` past which t bounds the largest eigenvalue, but for this risk."""
        return math.log(math.sqrt(len(self._diagonal)) / risk)

    def least_above(self, growth: float) -> float:
        """The least t ≥ 0, to a percent, at which log p_k(t) exceeds `growth`; ∞ if that is out of range."""
        low, high = _SHIFTS
        if self.growth(0.0) > growth:
            return 0.0
        if self.growth(high) <= growth:
            return math.inf
        while high > 1.01 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.growth(middle) > growth else (middle, high)
        return high


class ProjectedLanczos(Lanczos):
    """The recurrence for PBP, with P = I − normalsᵀ·normals. The normals are orthonormal to within a hundredth."""

    def __init__(self, matrix: Sparse, diagonal: Array, start: Array, normals: Array) -> None:
        super().__init__(matrix, diagonal, start)
        self._sparse = matrix
        self._normals = normals
        self._longest_row += 4 * normals.size  # each projection sums over all of them

    def _projected(self, vector: Array) -> Array:
        return np.asarray(vector - (self._normals @ vector) @ self._normals)

    def _iterate(self, last: float, alpha: Array, beta: Array) -> None:
        for step in range(len(alpha)):
            inner = self._projected(self._current)
            following = self._projected(self._sparse @ inner + self._diagonal * inner) - last * self._previous
            alpha[step] = following @ self._current
            following -= alpha[step] * self._current
            last = beta[step] = max(float(np.linalg.norm(following)), _LEAST_BETA)
            self._previous, self._current = self._current, following / last


@kernel
def _iterate(
    starts: Array,
    indices: Array,
    data: Array,
    diagonal: Array,
    current: Array,
    previous: Array,
    last: float,
    alpha: Array,
    beta: Array,
) -> None:
    n = len(diagonal)
    one = np.uint32(1)
    for step in range(len(alpha)):
        along = 0.0
        for i in range(n):
            p, end = starts[i], starts[i + 1]
            even, odd = diagonal[i] * current[i], -last * previous[i]
            while p + one < end:
                even += data[p] * current[indices[p]]
                odd += data[p + one] * current[indices[p + one]]
                p += one + one
            if p < end:
                even += data[p] * current[indices[p]]
            previous[i] = even + odd
            along += previous[i] * current[i]
        length = 0.0
        for i in range(n):
            previous[i] -= along * current[i]
            length += previous[i] * previous[i]
        last = max(math.sqrt(length), _LEAST_BETA)
        for i in range(n):
            previous[i] /= last
        alpha[step], beta[step] = along, last
        current, previous = previous, current


@kernel
def _log_polynomial(alpha: Array, beta: Array, t: float) -> float:
    logarithm = 0.0
    pivot = 1.0
    for k in range(len(alpha)):
        pivot = t - alpha[k] - (beta[k - 1] ** 2 / pivot if k else 0.0)
        if not pivot > 0:
            return -np.inf
        logarithm += math.log(pivot / beta[k])
    return logarithm
