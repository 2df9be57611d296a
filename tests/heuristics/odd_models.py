"""Small seeded models of every kind of variable and row, each built round a point that meets it, and SCIP's optimum."""

from dataclasses import dataclass

import numpy as np

from pyomo_sdqp import Problem
from pyomo_sdqp.model.canonicalize import canonicalize

BOXES = {
    "binary": (0, 1),
    "spin": (-1, 1),
    "pair": (-0.5, 2.25),
    "small": (-2, 4),
    "wide": (-500, 2000),
    "unit": (0, 1),
    "signed": (-3, 5),
    "long": (0, 100),
}
TWO_VALUED = ["binary", "spin", "pair"]
INTEGER = ["small", "wide"]
CONTINUOUS = ["unit", "signed", "long"]


@dataclass
class Model:
    q: np.ndarray
    c: np.ndarray
    kinds: list
    rows: list  # of (q, c, low, high)

    def model(self, row_scales=None, scale=1.0):
        lower, upper = np.array([BOXES[kind] for kind in self.kinds], float).T
        scales = np.ones(len(self.rows)) if row_scales is None else row_scales
        rows = [tuple(factor * part for part in row) for row, factor in zip(self.rows, scales, strict=True)]
        kinds = {"two_valued": np.isin(self.kinds, TWO_VALUED), "integer": np.isin(self.kinds, INTEGER)}
        return canonicalize(
            Problem(scale * self.q, scale * self.c, lower=lower, upper=upper, quadratic=rows, **kinds)
        ).model

    def optimum(self):
        """Or None, if SCIP proves nothing in two seconds."""
        import pyscipopt

        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParams({"limits/time": 2, "numerics/feastol": 1e-8, "limits/gap": 1e-7})
        x = []
        for kind in self.kinds:
            low, high = BOXES[kind]
            if kind in TWO_VALUED:
                x.append(low + (high - low) * scip.addVar(vtype="B"))
            else:
                x.append(scip.addVar(vtype="I" if kind in INTEGER else "C", lb=low, ub=high))

        def expression(q, c):
            products = pyscipopt.quicksum(q[i, j] * x[i] * x[j] for i, j in zip(*np.nonzero(q), strict=True))
            return products + pyscipopt.quicksum(a * own for a, own in zip(c, x, strict=True))

        for q, c, low, high in self.rows:
            if low > -np.inf:
                scip.addCons(expression(q, c) >= low)
            if high < np.inf:
                scip.addCons(expression(q, c) <= high)
        value = scip.addVar(lb=None)
        scip.addCons(value <= expression(self.q, self.c))
        scip.setObjective(value, "maximize")
        scip.optimize()
        return scip.getObjVal() if scip.getStatus() in ("optimal", "gaplimit") else None


def odd_model(seed, families=None):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 10))
    mixes = [TWO_VALUED, TWO_VALUED + INTEGER, CONTINUOUS, ["binary", *CONTINUOUS], list(BOXES)]
    kinds = rng.choice(families or mixes[seed % len(mixes)], size).tolist()
    point = np.array([_value(kind, rng) for kind in kinds])

    def sparse(shape, density):
        return (rng.integers(-9, 10, shape) * (rng.random(shape) < density)).astype(float)

    rows = []
    for _ in range(rng.integers(1, 6)):
        q, c = np.zeros((size, size)), np.zeros(size)
        shape = rng.choice(["linear", "linear", "count", "quadratic", "ball", "sign", "switch", "again"])
        i, j = rng.choice(size, 2, replace=False)
        if shape == "sign":
            q[i, j] = 1
            sign = point[i] * point[j]
            rows.append((q, c, 0.0 if sign >= 0 else -np.inf, 0.0 if sign <= 0 else np.inf))
            continue
        if shape == "switch" and kinds[j] == "binary" and (point[j] or point[i] <= 0):
            c[[i, j]] = 1, -1e5
            rows.append((q, c, -np.inf, 0.0))
            continue
        if shape == "again" and rows:
            q, c = 2 * rows[-1][0], 2 * rows[-1][1]
            c[i] += rng.choice([0, 2.0**-12])
        elif shape == "count":
            c = 1.0 * (rng.random(size) < 0.7)
        else:
            c = sparse(size, 0.7)
            q = sparse((size, size), 0.3) if shape == "quadratic" else np.diag(1.0 * (c != 0)) * (shape == "ball")
        if not (q.any() or c.any()):
            c[i] = 1
        level = point @ q @ point + c @ point
        room = float(rng.integers(0, 4))
        sides = [(level, level), (-np.inf, level + room), (level - room, np.inf), (level - room, level + 1)]
        rows.append((q, c, *sides[rng.integers(4)]))
    q = sparse((size, size), rng.choice([0, 0.3, 0.8]))
    return Model(-q @ q.T if rng.random() < 0.2 else q, sparse(size, 0.8), kinds, rows)


def _value(kind, rng):
    low, high = BOXES[kind]
    if kind in TWO_VALUED:
        return rng.choice([low, high])
    if rng.random() < 0.25:
        return 0.0
    return rng.integers(low, high + 1) if kind in INTEGER else rng.integers(8 * low, 8 * high + 1) / 8
