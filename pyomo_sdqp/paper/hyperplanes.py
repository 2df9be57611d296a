"""Goemans and Williamson's rounding, as in the proof of Theorem 2.1.

With Z = VVᵀ and a Gaussian ξ, the point is yᵢ = √Zᵢᵢ · sign(vᵢᵀξ). Its squares are diag Z, and so lie in F.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..model.projection import project
from ..runtime.arrays import Array, compressed, squared_norms
from ..runtime.clock import Clock
from ..runtime.jit import kernel
from ..runtime.spectrum import axes_of
from ..verify.sdp.vectors import fields_of
from .form import Form
from .points import PointRepair

_KEPT = 32


@dataclass(frozen=True)
class HyperplanePoints:
    """The best feasible points, best first, and the value of every hyperplane's point."""

    points: list[Array]
    values: Array


def expected_value(form: Form, vectors: Array) -> float:
    """Theorem 2.1: the mean over all hyperplanes is (2/π)·⟨Q, D·arcsin(X)·D⟩, the objective of (SP).

    Here Z = DXD with diag X = 1, and E[σᵢσⱼ] = (2/π)·arcsin Xᵢⱼ.
    """
    squares = squared_norms(vectors)
    lengths = np.sqrt(np.clip(squares, form.squares.lo, form.squares.hi))
    single = np.ascontiguousarray(vectors, dtype=vectors.dtype if vectors.dtype == np.float32 else float)
    pairs = _arcsine_sum(*compressed(form.couplings), single, np.sqrt(squares), lengths)
    return 4 / math.pi * pairs + float(form.diagonal @ lengths**2) + form.constant


@kernel
def _arcsine_sum(starts: Array, indices: Array, data: Array, vectors: Array, norms: Array, lengths: Array) -> float:
    result = 0.0
    for i in range(len(norms)):
        for p in range(starts[i], starts[i + 1]):
            j = indices[p]
            if j < i and norms[i] * norms[j] > 0:
                inner = 0.0
                for c in range(vectors.shape[1]):
                    inner += np.float64(vectors[i, c]) * vectors[j, c]
                result += (
                    data[p] * lengths[i] * lengths[j] * math.asin(min(1.0, max(-1.0, inner / (norms[i] * norms[j]))))
                )
    return result


def round_vectors(
    point_repair: PointRepair, vectors: Array, samples: int, rng: np.random.Generator, clock: Clock
) -> HyperplanePoints:
    """The proof of Theorem 2.1: x = dσ, with d = √diag Z and σᵢ = sign(vᵢᵀξ) for a random direction ξ.

    At least one batch is drawn, whatever the clock says.
    """
    form = point_repair.form
    squares = form.squares.hi if form.all_spins else squared_norms(vectors)
    on_set = squares if form.all_spins else project(form.squares, squares, clock, thorough=True)
    lengths = np.sqrt(squares if on_set is None else on_set)
    found: list[tuple[float, Array]] = []
    values: list[Array] = []
    batch = int(np.clip(2**23 // form.size, 8, 64)) if on_set is not None and not len(form.pairs) else 8
    repaired: dict[bytes, Array | None] = {}

    def repair_once(y: Array, zero_conflicts: bool) -> Array | None:
        """Samples share their magnitudes, so those with the same zeros share a projection."""
        signs = point_repair.signs(y, zero_conflicts)
        key = np.packbits(signs == 0).tobytes()
        if key not in repaired:
            if len(repaired) * form.size > 1e7:
                repaired.clear()
            repaired[key] = point_repair.make_feasible(y, zero_conflicts)
        return None if (point := repaired[key]) is None else signs * np.abs(point)

    for first in range(0, samples, batch):
        normals = rng.standard_normal((vectors.shape[1], min(batch, samples - first))).astype(vectors.dtype)
        sides = vectors @ normals
        if on_set is not None and not len(form.pairs):
            new = _plain_points(form, sides, lengths)
        else:
            raw = [np.copysign(lengths, side) for side in sides.T]
            new = _valued(form, [repair_once(y, k % 2 == 1) for k, y in enumerate(raw)])
        values.append(np.array([value for value, _ in new]))
        found = sorted(found + new, key=lambda entry: -entry[0])[:_KEPT]
        if clock.expired:
            break
    if not form.squares.fixed.all() and not (found and clock.expired):
        candidates = _rank_one_points(form, vectors, min(samples, 8), rng)
        found += _valued(
            form, [point_repair.make_feasible(y, True, clock if k < 2 else None) for k, y in enumerate(candidates)]
        )
        found.sort(key=lambda entry: -entry[0])
    return HyperplanePoints([point for _, point in found[:_KEPT]], np.concatenate(values))


def _valued(form: Form, points: list[Array | None]) -> list[tuple[float, Array]]:
    return [(form.value(point), point) for point in points if point is not None]


def _plain_points(form: Form, sides: Array, lengths: Array) -> list[tuple[float, Array]]:
    single = form.all_spins  # ±1 is exact in float32, and the incumbent is valued again
    points = np.copysign(np.float32(1) if single else lengths[:, None], sides, dtype=np.float32 if single else float)
    values = np.einsum("ij,ij->j", fields_of(form.couplings, points), points, dtype=float)
    values += form.diagonal @ lengths**2 + form.constant
    return list(zip(values.tolist(), np.ascontiguousarray(points.T, dtype=np.int8 if single else float), strict=True))


def _rank_one_points(form: Form, vectors: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """Points whose magnitudes come from Z too. Where the relaxation is tight, these find the optimum.

    Z's mean along x₀ (or its top eigenvector), alone and plus each of a few draws from the rest of Z.
    """
    vectors = vectors.astype(float)
    top = axes_of(vectors)[1][:, -1]
    axis = top if form.anchor < 0 else vectors[form.anchor] / (np.linalg.norm(vectors[form.anchor]) or 1)
    mean = vectors @ axis
    candidates = [mean, vectors @ top]
    if vectors.shape[1] > 1:
        spread = np.linalg.norm(vectors - np.outer(mean, axis))
        for normal in rng.standard_normal((count, vectors.shape[1])):
            draw = vectors @ (normal - (normal @ axis) * axis)
            candidates.append(mean + draw * spread / (np.linalg.norm(draw) or 1))
    return candidates
