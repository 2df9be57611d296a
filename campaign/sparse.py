"""python -m campaign.sparse [COUNT [FIRST SEED]]: reductions, cycle LP, tree and elimination, in exact arithmetic."""

import itertools
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_sdqp.cuts.cycle_lp.lp import CycleLp
from pyomo_sdqp.cuts.cycle_lp.pool import CyclePool
from pyomo_sdqp.model.graph import Graph
from pyomo_sdqp.paper.form import Form
from pyomo_sdqp.presolve.graph import blocks, chain, low_degree
from pyomo_sdqp.presolve.graph.contraction import contract
from pyomo_sdqp.presolve.graph.shrunk import PresolvedGraph, graph_of_terms
from pyomo_sdqp.relaxations.node_plan import NodePlan
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team
from pyomo_sdqp.tree.goal import Goal
from pyomo_sdqp.tree.node import Node
from pyomo_sdqp.tree.spins.cycle_node import NO_DECISIONS, GraphProcessor
from pyomo_sdqp.tree.spins.elimination import Elimination, EliminationPlan
from pyomo_sdqp.tree.spins.semidefinite_node import SemidefiniteProcessor
from pyomo_sdqp.verify.bound import NO_BOUND, NO_POINTS

from .judge import answer, fault
from .models import Draw, Model, random_options
from .truth import Truth

Term = tuple[int, int, Fraction]
_ROUNDING = 1e-11  # of a graph's weights: more than any charge for rounding should be


def maximum(size: int, terms: list[Term], ends: tuple[int, int] = (-1, 1)) -> Fraction:
    """Of Σ weight·xᵢxⱼ, where a term with i = j is linear. Tries every value of the variables that a term spans."""
    unit = math.lcm(1, *(weight.denominator for _, _, weight in terms))
    last = list(range(size))
    arriving: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for i, j, weight in terms:
        last[min(i, j)] = max(last[min(i, j)], i, j)
        arriving[max(i, j)].append((min(i, j), int(weight * unit)))
    spanned: list[int] = []
    table = np.zeros(1, object)
    for k in range(size):
        spanned.append(k)
        table = np.stack([table, table], axis=-1)
        values = dict(zip(spanned, np.ix_([0], *[np.array(ends, object)] * len(spanned))[1:], strict=True))
        table = table + values[k] * sum(weight * (1 if i == k else values[i]) for i, weight in arriving[k])
        table = table.max(axis=tuple(1 + place for place, i in enumerate(spanned) if last[i] <= k))
        spanned = [i for i in spanned if last[i] > k]
    return Fraction(table[0], unit)


def _terms(graph: Graph) -> list[Term]:
    return list(zip(graph.tails.tolist(), graph.heads.tolist(), map(Fraction, graph.weights), strict=True))


def optimum(graph: Graph) -> Fraction:
    return maximum(graph.size, _terms(graph)) + Fraction(graph.constant)


def _value(graph: Graph, spins: np.ndarray) -> Fraction:
    return sum((w * int(spins[i] * spins[j]) for i, j, w in _terms(graph)), Fraction(graph.constant))


def _band(draw: Draw, size: int, width: int, degree: float) -> list[tuple[int, int, float]]:
    """Edges between near vertices, so that the optimum can be found, with a cut vertex now and then."""
    factor = draw.pick(1, 1, 1, 1e9, 1e-9)
    weight = draw.pick(draw.number, draw.number, lambda: draw.pick(1.0, -1.0), lambda: -1.0)
    joints = draw.rng.integers(size, size=draw.pick(0, 0, 1, 3)).tolist()
    pairs = [(i, j) for j in range(size) for i in range(max(j - width, 0), j) if not any(i < k < j for k in joints)]
    return [(i, j, factor * weight()) for i, j in pairs if draw.chance(degree / 2 / width) or j == 1]


def random_graph(draw: Draw, size: int, degree: float) -> Graph:
    left, right, weights = map(np.array, zip(*_band(draw, size, 8, degree), strict=True))
    return graph_of_terms(size, left, right, weights, 0.0, 0.0)


def reduction_faults(draw: Draw) -> Iterator[str]:
    graph = random_graph(draw, draw.pick(5, 9, 13, 18), draw.pick(3, 5, 8))
    best = optimum(graph)
    room = _ROUNDING * graph.abs_sum
    steps = {reduction.name: reduction(graph) for reduction in chain.REDUCTIONS}
    steps["the chain"] = chain.reduce(PresolvedGraph.unchanged(graph), Clock())
    for name, step in steps.items():
        if step is None:
            continue
        smaller = step.graph
        if optimum(smaller) + Fraction(smaller.error) < best or smaller.error > room:
            yield f"{name} loses the optimum"
        spins = draw.rng.choice([-1.0, 1.0], smaller.size)
        if abs(_value(graph, step.postsolve(spins)) - _value(smaller, spins)) > room:
            yield f"the inverse of {name} changes a value"
    parts = blocks.split(graph)
    products = np.zeros(len(graph.weights))
    for part in parts:
        products[part.edges] = part.graph.products(draw.rng.choice([-1.0, 1.0], part.graph.size))
    if (
        sum(optimum(part.graph) for part in parts) != best
        or (graph.products(blocks.glued(graph, products)) != products).any()
    ):
        yield "the blocks are not independent"


def _proof_faults(lp: CycleLp, draw: Draw) -> Iterator[str]:
    graph, cycles = lp.graph, lp.pool.cycles
    for first, end in itertools.pairwise(cycles.starts.tolist()):
        walk, edges = cycles.vertices[first:end], cycles.edges[first:end]
        ends = np.sort([walk, np.roll(walk, -1)], axis=0)
        if (ends != [graph.tails[edges], graph.heads[edges]]).any() or cycles.signs[first:end].prod() != -1:
            yield "a row is no odd cycle"
    proof = lp.pool.proof(graph)
    if proof.bound < optimum(graph):
        yield "the LP's bound cuts off the optimum"
    edge = int(draw.rng.integers(len(graph.weights)))
    force = 4 * Fraction(graph.abs_sum)
    forced = (int(graph.tails[edge]), int(graph.heads[edge]), force if proof.costs[edge] < 0 else -force)
    if proof.against[edge] < maximum(graph.size, [*_terms(graph), forced]) - force + Fraction(graph.constant):
        yield "a reduced cost cuts off a point"


def lp_faults(draw: Draw) -> Iterator[str]:
    """Before and after the graph shrinks under its cycles."""
    graph = random_graph(draw, draw.pick(8, 12, 16), draw.pick(5, 8, 14))
    lp = CycleLp(graph, CyclePool(), np.sign(graph.weights))
    while len(lp.x):
        for _ in range(draw.pick(1, 4)):
            lp.separate(draw.rng, Clock())
            lp.improve(Clock())
        yield from _proof_faults(lp, draw)
        left, right = draw.rng.integers(lp.graph.size, size=(2, 2))
        step = contract(lp.graph, left, right, draw.rng.choice([-1, 1], 2))
        lp = lp.carried(step.then(low_degree.apply(step.graph) or PresolvedGraph.unchanged(step.graph)))
        if len(lp.x):
            yield from _proof_faults(lp, draw)


def tree_faults(draw: Draw) -> Iterator[str]:
    """With no first point, and with some nodes losing their parent's graph."""
    graph = random_graph(draw, draw.pick(25, 40), draw.pick(8, 12, 16))
    graph = replace(graph, weights=graph.weights / np.abs(graph.weights).max())
    form = Form.of_graph(graph)
    slack = draw.pick(1e-9, 1e-9, 0.03) * graph.abs_sum
    space = GraphProcessor(form, Goal.on(form, 0.0, slack, 0.0), NodePlan(polish=draw.chance(0.5)))
    incumbent = space.new_incumbent()
    nodes = [Node(NO_BOUND, NO_DECISIONS)]
    bound = NO_POINTS
    while nodes:
        node = nodes.pop()
        node = replace(node, warm=None) if draw.chance(0.3) else node
        visit = space.process(node, incumbent, draw.rng, Clock(), lambda _: None)
        nodes += visit.children
        bound = max(bound, visit.bound)
    if bound < optimum(graph):
        yield "the tree's bound cuts off the optimum"
    if not space.goal.closed(bound, incumbent.value):
        yield "the tree ends with its gap open"


def elimination_faults(draw: Draw) -> Iterator[str]:
    """On a band whose vertices are shuffled, now and then with a hub, and with whole weights near an overflow."""
    size = draw.pick(2, 5, 14, 30, 60)
    edges = _band(draw, size, draw.pick(2, 5, 9, 13 if size < 20 else 7), draw.pick(1, 3, 6, 26))
    if draw.chance(0.3):
        edges += [(0, j, draw.pick(*edges[:20])[2]) for j in range(2, size)]
    left, right, weights = map(np.array, zip(*edges, strict=True))
    if draw.chance(0.2):
        total = 2**15 + draw.pick(-3, 0)
        weights = np.sign(weights) * draw.rng.multinomial(total, np.full(len(edges), 1 / len(edges)))
    best = optimum(graph_of_terms(size, left, right, weights, 1.0, 0.0))
    names = draw.rng.permutation(size)
    graph = graph_of_terms(size, names[left], names[right], weights, 1.0, 0.0)
    plan = EliminationPlan.of(graph, Clock())
    if plan is None:
        if len(graph.weights):
            yield "no narrow order is found"
        return
    elimination = Elimination(plan, Team(), Clock())
    bound, point = elimination.bound(), elimination.point()
    room = _ROUNDING * (graph.abs_sum + 1)
    if bound is None or not 0 <= Fraction(bound) - best <= room:
        yield "the elimination's bound is not the optimum"
    if point is None or best - _value(graph, point) > _ROUNDING * graph.abs_sum:
        yield "the elimination's point is not optimal"


def remote_faults(draw: Draw) -> Iterator[str]:
    """The root of (R) with cuts, on a band so long that it pauses to certify, and with a point far from the best."""
    graph = random_graph(draw, draw.pick(130, 200, 320), draw.pick(4, 8, 14))
    graph = replace(graph, weights=graph.weights / np.abs(graph.weights).max())
    form = Form.of_graph(graph)
    space = SemidefiniteProcessor(
        form, Goal.on(form, 0.0, 1e-9 * graph.abs_sum, 0.0), NodePlan(separators=("hypermetric",))
    )
    incumbent = space.new_incumbent()
    incumbent.adopt(np.ones(graph.size))
    bounds: list[float] = []
    visit = space.process(space.root(NO_BOUND), incumbent, draw.rng, Clock(), bounds.append)
    bounds.append(max([visit.bound, *(child.bound for child in visit.children)]))
    if min(bounds) < optimum(graph):
        yield "a bound of (R) with cuts cuts off the optimum"


def solve_faults(draw: Draw) -> Iterator[str]:
    """As a user would, on spins or binaries, with a stop at any moment."""
    size = draw.pick(70, 90, 130)
    edges = _band(draw, size, draw.pick(3, 6, 8), draw.pick(3, 5, 7, 16))
    ends, sense = draw.pick((-1, 1), (0, 1)), draw.pick(1, -1)
    share = draw.pick(0, 0.2, 1)
    c = [draw.pick(*edges[:20])[2] * draw.pick(1, -1) * draw.chance(share) for _ in range(size)]
    q = np.zeros((size, size))
    for i, j, weight in edges:
        q[i, j] = weight
    bounds = ([float(end)] * size for end in ends)
    model = Model(*bounds, [True] * size, q.tolist(), c, sense="max" if sense > 0 else "min")
    terms = [(i, j, sense * Fraction(w)) for i, j, w in [*edges, *((i, i, w) for i, w in enumerate(c))]]
    options = random_options(int(draw.rng.integers(2**31))) | {"prove": True}
    if "time_limit" in options:
        options["time_limit"] *= draw.pick(1, 5, 20)
    given = answer(model, options)
    if wrong := fault(model, options, given, Truth(maximum(size, terms, ends), False, True)):
        yield wrong
    if set(options) <= {"prove", "polish"} and given.status != "optimal" and "rounding" not in given.message:
        yield f"left open: {given.message}"


CHECKS = (reduction_faults, lp_faults, tree_faults, elimination_faults, remote_faults, solve_faults)


def main(count: int = 1000, first: int = 0) -> int:
    faults = 0
    for seed, check in itertools.product(range(first, first + count), CHECKS):
        for wrong in check(Draw(seed)):
            faults += 1
            print(f"seed {seed}: {wrong}", flush=True)
    print(f"{faults} faults in {count * len(CHECKS)} graphs")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
