"""Small models that hide a quadratic, their near misses, and the ways to spell them. Variables 0 to 3 are binary."""

import random
from collections import defaultdict
from dataclasses import dataclass, replace

import pyomo.environ as pyo
from exact_reference import BINARY, FREE, INF, POSITIVE, SPIN, UNIT

EDGES = [(0, 1), (1, 2), (0, 2), (2, 3)]
COSTS = {0: -1, 1: 2, 2: -2.5, 3: 0.5}
MIXED = [3, -2, 4, -1.5]
GAINS = [3, 2, 4, 1.5]
LOSSES = [-3, -2, -4, -1.5]
QUADRATIC = dict(zip(EDGES, MIXED, strict=True)) | COSTS
WIDE = (-2, 3, "real")


@dataclass(frozen=True)
class Form:
    """As `exact_reference.build` takes them. The first `own` variables are no auxiliaries."""

    variables: list
    objective: dict
    rows: list
    own: int = 4
    sense: str = "max"


def product_above(y, i, j):
    return [(-INF, {y: 1, i: -1}, 0), (-INF, {y: 1, j: -1}, 0)]


def product_below(y, i, j):
    return [(-1, {y: 1, i: -1, j: -1}, INF)]


def product(y, i, j):
    return product_above(y, i, j) + product_below(y, i, j)


def cut(y, i, j):
    return [(-INF, {y: 1, i: -1, j: -1}, 0), (-INF, {y: 1, i: 1, j: 1}, 2)]


def difference(y, i, j):
    return [(0, {y: 1, i: -1, j: 1}, INF), (0, {y: 1, i: 1, j: -1}, INF)]


def on_edges(rows_of, kind, weights):
    rows = [row for k, (i, j) in enumerate(EDGES) for row in rows_of(4 + k, i, j)]
    return Form([BINARY] * 4 + [kind] * 4, COSTS | dict(enumerate(weights, 4)), rows)


def switch(y, b, terms, low, high):
    """y = b·Σ terms, for a sum between low and high. The first two rows are the upper side."""
    less = {i: -a for i, a in terms.items()}
    return [
        (-INF, {y: 1, b: -high}, 0),
        (-INF, {y: 1, b: -low} | less, -low),
        (0, {y: 1, b: -low}, INF),
        (-high, {y: 1, b: -high} | less, INF),
    ]


def switched(weight, sides=slice(4), reach=(-2, 3), kind=FREE):
    objective = QUADRATIC | {(4, 4): -1, (1, 4): 1, 5: weight}
    return Form([BINARY] * 4 + [WIDE, kind], objective, switch(5, 0, {4: 1}, *reach)[sides], own=5)


def glover(sides=slice(4), high=7):
    rows = switch(4, 0, {1: 3, 2: 4, 3: -2}, -2, high)[sides] + switch(5, 1, {2: -2, 3: 5}, -2, 5)[sides]
    return Form([BINARY] * 4 + [FREE] * 2, COSTS | {4: 1, 5: 1}, rows)


def epigraph(kind=FREE, low=0, high=INF, inner=None):
    inner = inner or Form([BINARY] * 4, QUADRATIC, [])
    t = len(inner.variables)
    return replace(
        inner,
        variables=[*inner.variables, kind],
        objective={t: 1},
        rows=[*inner.rows, (low, inner.objective | {t: -1}, high)],
    )


def with_rows(form, *rows):
    return replace(form, rows=[*form.rows, *rows])


def with_first(form, row):
    return replace(form, rows=[row, *form.rows[1:]])


def spins(kind):
    objective = {(4 + i, 4 + j): w for (i, j), w in zip(EDGES[:3], MIXED, strict=False)} | COSTS
    return Form([BINARY] * 4 + [kind] * 3, objective, [(-1, {4 + i: 1, i: -2}, -1) for i in range(3)])


def split_differences():
    rows = [(0, {i: 1, j: -1, 4 + 2 * k: -1, 5 + 2 * k: 1}, 0) for k, (i, j) in enumerate(EDGES[:2])]
    return Form([BINARY] * 4 + [POSITIVE] * 4, COSTS | {4: -1, 5: -1, 6: -3, 7: -3}, rows)


TEXTBOOK = on_edges(cut, UNIT, GAINS)
PRODUCTS = on_edges(product, UNIT, MIXED)

# Presolve leaves no row of these.
RECOGNISED = {
    "products": PRODUCTS,
    "binary products": on_edges(product, BINARY, MIXED),
    "nonnegative products": on_edges(product, POSITIVE, MIXED),
    "products from above": on_edges(product_above, FREE, GAINS),
    "products from below": on_edges(product_below, POSITIVE, LOSSES),
    "products in one row": on_edges(lambda y, i, j: [(0, {y: -2, i: 1, j: 1}, 1)], BINARY, MIXED),
    "defined products": on_edges(lambda y, i, j: [(0, {y: 1, (i, j): -1}, 0)], FREE, MIXED),
    "defined binary products": on_edges(lambda y, i, j: [(0, {y: 1, (i, j): -1}, 0)], BINARY, MIXED),
    "cut": TEXTBOOK,
    "binary cut": on_edges(cut, BINARY, GAINS),
    "signed cut": on_edges(lambda *own: cut(*own) + difference(*own), UNIT, MIXED),
    "differences": on_edges(difference, FREE, LOSSES),
    "binary differences": on_edges(difference, BINARY, LOSSES),
    "split differences": split_differences(),
    "switch": switched(2),
    "switch that costs": switched(-2, kind=WIDE),
    "switch from above": switched(2, slice(2)),
    "switch from below": switched(-2, slice(2, 4)),
    "switch with a big M": switched(2, reach=(-1024, 1024)),
    "switched sums": glover(),
    "switched sums from above": glover(slice(2)),
    "epigraph": epigraph(),
    "nonnegative epigraph": epigraph(POSITIVE),
    "bounded epigraph": epigraph((-1000, 1000, "real")),
    "objective variable": epigraph(high=0),
    "nonnegative objective variable": epigraph(POSITIVE, high=0),
    "objective variable of a cut": epigraph(high=0, inner=TEXTBOOK),
    "epigraph of products": epigraph(inner=PRODUCTS),
    "nonnegative epigraph of products": epigraph(POSITIVE, inner=PRODUCTS),
    "spins": spins(FREE),
    "bounded spins": spins((-1, 1, "real")),
    "whole spins": spins((-1, 1, "integer")),
}

NEAR_MISSES = {
    "product in another row": with_rows(PRODUCTS, (-INF, {4: 1, 6: 1, 3: 1}, 1)),
    "product with the wrong sign": on_edges(product_above, UNIT, MIXED),
    "product with a tighter bound": on_edges(product, (0, 0.75, "real"), MIXED),
    "product slightly off": with_first(PRODUCTS, (-INF, {4: 1, 0: -0.999}, 0)),
    "product in one row, not whole": on_edges(lambda y, i, j: [(0, {y: -2, i: 1, j: 1}, 1)], UNIT, MIXED),
    "product of a continuous pair": replace(
        PRODUCTS, variables=[UNIT, UNIT, BINARY, BINARY, UNIT, BINARY, BINARY, BINARY]
    ),
    "cut in another row": with_rows(TEXTBOOK, (-INF, {4: 1, 5: 1, 6: 1, 7: 1}, 2.5)),
    "cut with the wrong sign": on_edges(cut, UNIT, MIXED),
    "cut with a tighter bound": on_edges(cut, (0, 0.5, "real"), GAINS),
    "cut with a lower bound": replace(TEXTBOOK, variables=[BINARY] * 4 + [(0.25, 1, "real")] + [UNIT] * 3),
    "cut slightly off": with_first(TEXTBOOK, (-INF, {4: 1.001, 0: -1, 1: -1}, 0)),
    "difference with the wrong sign": on_edges(difference, UNIT, MIXED),
    "switch with too small an M": switched(2, reach=(-2, 1)),
    "switch with the wrong sign": switched(-2, slice(2), kind=WIDE),
    "switch with a tighter bound": switched(2, kind=(-2, 0.5, "real")),
    "switch in another row": with_rows(switched(2), (-INF, {5: 1, 2: 1}, 1.25)),
    "switched sum with too small an M": glover(high=5),
    "epigraph with a tighter bound": epigraph((-INF, 2, "real")),
    "epigraph with the wrong sign": epigraph((-9, 9, "real"), -INF, 0),
    "whole epigraph": epigraph((-9, 9, "integer")),
    "epigraph of two": with_rows(epigraph(), (-INF, {4: 1, (0, 1): 3}, 5)),
    "objective variable with a tighter bound": epigraph((-INF, 2, "real"), high=0),
    "spins with a tighter bound": spins((-1, 0.5, "real")),
    "conflicts with a negative weight": Form([BINARY] * 4, QUADRATIC, [(0, {(0, 1): 1, (0, 2): -1, (2, 3): 1}, 0)]),
    "conflicts with room": Form([BINARY] * 4, QUADRATIC, [(-INF, dict.fromkeys(EDGES, 1), 1)]),
}

PAIRS = [*EDGES, (0, 3), (1, 3)]
CONFLICTS = Form([BINARY] * 4, QUADRATIC, [(0, dict(zip(PAIRS, [*GAINS, 1, 7], strict=True)), 0)])


def _mapped(terms, lines):
    """Each variable i becomes constant + slope·(variable j), for lines[i] = (constant, slope, j)."""
    found = defaultdict(float)
    for key, weight in terms.items():
        parts = [((), weight)]
        for i in key if isinstance(key, tuple) else (key,):
            constant, slope, j = lines[i]
            parts = [part for own, w in parts for part in ((own, w * constant), ((*own, j), w * slope))]
        for own, w in parts:
            found[own[0] if len(own) == 1 else tuple(sorted(own))] += w
    return {key: w for key, w in found.items() if w}


def spelled(form, seed, factors, complements=True):
    """The same model in another order, sense and scale, with some binaries as their complements or as spins."""
    rng = random.Random(seed)
    n = len(form.variables)
    places = rng.sample(range(n), n)
    variables, lines = [None] * n, []
    for i, kind in enumerate(form.variables):
        choices = [(kind, 0, 1)] * 2
        if kind == BINARY and i < form.own:
            choices += [(SPIN, 0.5, 0.5), (BINARY, 1, -1)][: 1 + complements]
        variables[places[i]], *line = rng.choice(choices)
        lines.append((*line, places[i]))
    rows = []
    for low, terms, high in rng.sample(form.rows, len(form.rows)):
        terms = _mapped(terms, lines)
        constant = terms.pop((), 0)
        factor = rng.choice(factors) * rng.choice([1, -1])
        low, high = sorted(factor * (side - constant) for side in (low, high))
        rows.append((low, {key: factor * a for key, a in terms.items()}, high))
    sign = rng.choice([1, -1])
    objective = {key: sign * w for key, w in _mapped(form.objective, lines).items()}
    return Form(variables, objective, rows, form.own, "max" if sign > 0 else "min")


def pyomo_model(form):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(form.variables)))
    model.rows = pyo.ConstraintList()
    for x, (low, high, kind) in zip(model.x.values(), form.variables, strict=True):
        x.domain = pyo.Integers if kind == "integer" else pyo.Reals
        x.bounds = (low, high)
        if kind == "two":
            model.rows.add(x**2 == 1)

    def expression(terms):
        keys = [key if isinstance(key, tuple) else (key,) for key in terms]
        return sum(w * pyo.prod(model.x[i] for i in key) for key, w in zip(keys, terms.values(), strict=True))

    for low, terms, high in form.rows:
        model.rows.add(expression(terms) == low if low == high else (low, expression(terms), high))
    model.goal = pyo.Objective(
        expr=expression(form.objective), sense=pyo.maximize if form.sense == "max" else pyo.minimize
    )
    return model
