"""A node's relaxation, re-centred: y = middle + radius·t with t² ≤ 1, and t₀ = 1 as variable 0."""

import numpy as np
import scipy.sparse as sp

from ..model.box import Box
from ..model.signs import implied_pairs
from ..model.squares import one_sided
from ..runtime.arrays import EPS, Array, absolute, diagonal_matrix
from ..tolerances import NODE_SHARE
from ..verify.sdp.program import NO_ROWS, Rows, Sdp
from .form import Form
from .propagation import unconstrained

_DENSE_ORDER = 300  # decides how the couplings are stored, and nothing else


def constraint_rows(form: Form) -> Rows:
    """Every linear row of the form, as inequalities on yyᵀ."""
    if form.all_spins:
        return NO_ROWS
    squares = one_sided(form.squares) if len(form.squares.b) else form.squares
    rings = np.flatnonzero((squares.lo > 0) & ~squares.fixed)
    holes = Rows.of(np.ones(len(rings), int), rings, rings, -np.ones(len(rings)), -squares.lo[rings])
    pairs = implied_pairs(squares.lo > 0, form.pairs, form.couplings)
    return Rows.on_squares(squares.a, squares.b) + holes + Rows.on_signs(pairs) + _agreement_rows(pairs, squares.hi)


def _agreement_rows(pairs: Array, hi: Array) -> Rows:
    """For a and b of one sign in [−1, 1], a² + b² − ab ≤ 1: two large magnitudes must point the same way."""
    i, j, sign = pairs.T
    coefficient = np.column_stack([1 / hi[i], 1 / hi[j], -sign / np.sqrt(hi[i] * hi[j])])
    left, right = np.column_stack([i, j, i]), np.column_stack([i, j, j])
    return Rows.of(np.full(len(i), 3), left.ravel(), right.ravel(), coefficient.ravel(), 1.0)


class Subproblem:
    def __init__(self, form: Form, box: Box) -> None:
        self.box = box
        self.box_middle, self.box_radius = (box.low + box.high) / 2, (box.high - box.low) / 2
        ids = self.ids = np.flatnonzero(self.box_radius > 0)
        self.position = np.zeros(form.size, np.int64)
        self.position[ids] = np.arange(1, len(ids) + 1)
        # Along a convex direction with nothing in the way, an end is optimal.
        on_spheres = (form.squares.fixed | (unconstrained(box, form) & (form.diagonal >= 0)))[ids]
        self.on_spheres = np.append(True, on_spheres)
        box_radius = self.box_radius[ids]
        pull = form.q @ self.box_middle
        linear, own = box_radius * pull[ids], box_radius**2 * form.diagonal[ids]
        if len(ids) < _DENSE_ORDER:
            block = (
                form.couplings.toarray()[np.ix_(ids, ids)]
                if form.size <= 2 * _DENSE_ORDER
                else form.couplings[ids][:, ids].toarray()
            )
            self.couplings = np.zeros((len(ids) + 1, len(ids) + 1))
            self.couplings[1:, 1:] = block * np.outer(box_radius, box_radius)
            self.couplings[0, 1:] = self.couplings[1:, 0] = linear
        else:
            block = diagonal_matrix(box_radius) @ form.couplings[ids][:, ids] @ diagonal_matrix(box_radius)
            border = sp.csr_array(linear[None, :])
            self.couplings = sp.block_array([[None, border], [border.T, block]], format="csr")
        self.diagonal = np.append(0, np.where(on_spheres, 0, own))
        reach = np.abs(self.box_middle) + self.box_radius
        sizes = absolute(form.q)
        nearest = np.maximum(np.abs(self.box_middle) - self.box_radius, 0)
        self.least_gross = float(nearest @ (sizes @ nearest))  # no splitting brings the terms' sizes under this
        error = (form.size + 8) * EPS * (reach @ (sizes @ reach)) + 2 * EPS * abs(form.constant)
        self.constant = float(form.constant + self.box_middle @ pull + own[on_spheres].sum() + error)

    @property
    def order(self) -> int:
        return len(self.on_spheres)

    def sdp(self, rows: Rows) -> Sdp:
        return Sdp(
            self.couplings, self.diagonal, self.constant, self.on_spheres * 1.0, np.ones(self.order), rows, self.order
        )

    def recentred(self, rows: Rows) -> Rows:
        """Inequalities on yyᵀ as inequalities on ttᵀ, in the same order. One that can't bind keeps no entries."""
        if not len(rows):
            return rows
        i = rows.left
        j = rows.right
        a = rows.coefficient
        row = rows.row_of_entry
        count = len(rows)
        m = self.box_middle
        r = self.box_radius
        at = self.position
        zero = np.zeros(len(i), np.int64)
        square = i == j
        left, right = np.column_stack([at[i], zero, zero]), np.column_stack([at[j], at[j], at[i]])
        coefficient = a[:, None] * np.column_stack([r[i] * r[j], m[i] * r[j] * (1 + square), r[i] * m[j] * ~square])
        reach = np.abs(m) + r
        gross = np.bincount(row, np.abs(a) * reach[i] * reach[j], count) + np.abs(rows.rhs)
        rhs = rows.rhs - np.bincount(row, a * m[i] * m[j], count) + NODE_SHARE * gross
        binding = np.bincount(row, np.abs(coefficient).sum(axis=1), count) > rhs
        kept = (coefficient != 0) & binding[row][:, None]
        lengths = np.bincount(row, kept.sum(axis=1), count).astype(np.int64)
        return Rows.of(lengths, left[kept], right[kept], coefficient[kept], np.where(binding, rhs, 1.0))

    def vectors_in(self, stored: Array) -> Array:
        """From one row for t₀ and one for each variable of the form."""
        return stored[np.append(0, self.ids + 1)].astype(float)

    def vectors_out(self, vectors: Array) -> Array:
        return vectors[np.append(0, self.position)].astype(np.float16)

    def original(self, vectors: Array) -> Array:
        """The vectors of y, from those of t."""
        return np.outer(self.box_middle, vectors[0]) + self.box_radius[:, None] * vectors[self.position]
