"""Points on rugged landscapes: Ising chains and tori with the defaults, and the Gset in ten seconds."""

from functools import partial
from itertools import count, islice

import numpy as np
import scipy.sparse as sp

import pyomo_sdqp

from .common import instances, read, row, target, timed

_SEEDS = 5
_SCALE = 1e5  # weights are whole, as in the Biq Mac Library


def chain(size, power, seed):
    """Spins on a ring, with Gaussian couplings that fall off as a power of the chord between them."""
    i, j = np.triu_indices(size, 1)
    chords = size / np.pi * np.sin(np.pi * (j - i) / size)
    weights = np.round(_SCALE * np.random.default_rng(seed).standard_normal(len(i)) / chords**power)
    half = sp.csr_array((weights, (i, j)), shape=(size, size))
    return half + half.T


def torus(side, dimensions, seed):
    places = np.arange(side**dimensions).reshape((side,) * dimensions)
    i = np.tile(places.ravel(), dimensions)
    j = np.concatenate([np.roll(places, 1, axis).ravel() for axis in range(dimensions)])
    weights = np.round(_SCALE * np.random.default_rng(seed).standard_normal(len(i)))
    half = sp.csr_array((weights, (i, j)), shape=(places.size, places.size))
    return half + half.T


def _generated(first_seed):
    """Three of each of the library's kinds and sizes."""
    makers = {f"chain{power}-{size}": partial(chain, size, power) for power in (2.5, 3.0) for size in (100, 200, 300)}
    makers |= {f"2d-{side}": partial(torus, side, 2) for side in (10, 15, 20)}
    makers |= {f"3d-{side}": partial(torus, side, 3) for side in (5, 6, 7)}
    seeds = count(first_seed)
    for name, make in makers.items():
        for seed in islice(seeds, 3):
            yield f"{name}_{seed}", pyomo_sdqp.maxcut(make(seed))


def _hits(name, problem, optimum):
    runs = [timed(lambda seed=seed: pyomo_sdqp.solve(problem, seed=seed)) for seed in range(_SEEDS)]
    hits = sum(result.objective >= optimum for _, result in runs)
    row(name, int(optimum), f"{hits} of {_SEEDS}", float(np.median([seconds for seconds, _ in runs])))
    return hits


def _report(what, hits):
    runs = _SEEDS * len(hits)
    target(f"90% of the optima of {what}", f"{sum(hits)} of {runs}", sum(hits) >= 0.9 * runs)


def ground_states(_):
    row("instance", "optimum", "found by the defaults", "s")
    prefixes = ("sparse/ising", "sparse/t2g", "sparse/t3g", "sparse/torus")
    published = {name: instance for prefix in prefixes for name, instance in instances(prefix).items()}
    _report("published instances", [_hits(name, read(own), float(own["value"])) for name, own in published.items()])
    hits = []
    for name, problem in _generated(first_seed=1000):
        proof = pyomo_sdqp.solve(problem, prove=True, rel_gap=0, time_limit=120)
        if proof.status != "optimal":
            raise SystemExit(f"{name}: no proof to judge by")
        hits.append(_hits(name, problem, proof.objective))
    _report("generated instances", hits)


def gset_cuts(_):
    """As `ten_seconds`, without the peers. A cut above the best known counts as equal to it."""
    row("graph", "best known", "cut", "s")
    shortfalls = []
    for name, graph in instances("gset").items():
        result = pyomo_sdqp.solve(read(graph), polish_time=10)
        shortfalls.append(max(0.0, 1 - result.objective / float(graph["value"])))
        row(name, graph["value"], int(result.objective), result.timings["total"])
    target("on average at most 0.03% below the best known", f"{np.mean(shortfalls):.4%}", np.mean(shortfalls) <= 3e-4)
