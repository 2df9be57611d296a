"""From entries to a problem: what repeats, reversed pairs and the diagonal mean."""

import numpy as np

from ..builders import maxcut, qubo
from ..problem import Problem
from ..runtime.arrays import Array, symmetric
from .entries import NO_WEIGHT, EntryList, Weight
from .text import Text

_ROUNDING = 1e-6  # a matrix may have been computed in single precision


def cut_problem(text: Text, entries: EntryList, sense: str | None, weight: Weight, if_loops: str = "") -> Problem:
    """`if_loops` says how else a file with self-loops can be read."""
    loops = np.flatnonzero(entries.left == entries.right)
    if len(loops):
        if_loops = "if they are the diagonal of a QUBO, give the format qubo" if entries.of_matrix else if_loops
        text.cautions.append(
            f"{len(loops)} self-loops can't be cut, and were left out (the first on line {entries.lines[loops[0]]})"
            + (if_loops and f"; {if_loops}")
        )
    if weight is False:
        text.notes.append("each pair that is listed weighs 1")
    values = _simple_graph(entries) if weight is False else _each_pair_once(text, entries, graph=True)
    matrix = symmetric(len(entries.labels), entries.left, entries.right, 2 * values)
    return _labelled(maxcut(matrix, sense or "max"), entries)


def triangle_problem(text: Text, entries: EntryList, sense: str) -> Problem:
    """A QUBO from one triangle of its symmetric matrix."""
    values = _each_pair_once(text, entries, graph=False) * np.where(entries.left == entries.right, 1, 2)
    return _labelled(qubo(symmetric(len(entries.labels), entries.left, entries.right, values), sense), entries)


def terms_problem(entries: EntryList, sense: str | None, spins: bool = False) -> Problem:
    """Σ value·xᵢxⱼ as listed, where an entry on the diagonal is value·xᵢ."""
    size = len(entries.labels)
    linear = (entries.left == entries.right) & spins
    q = symmetric(size, entries.left, entries.right, np.where(linear, 0, entries.values))
    c = np.bincount(entries.left[linear], entries.values[linear], size)
    return _labelled(Problem(q, c, sense=sense or "min", lower=-1 if spins else 0, upper=1, two_valued=True), entries)


def _labelled(problem: Problem, entries: EntryList) -> Problem:
    problem.labels = entries.labels if isinstance(entries.labels, range) else tuple(entries.labels)
    return problem


def _undirected(entries: EntryList) -> Array:
    return np.minimum(entries.left, entries.right) * len(entries.labels) + np.maximum(entries.left, entries.right)


def _simple_graph(entries: EntryList) -> Array:
    values = np.zeros(len(entries.left))
    values[np.unique(_undirected(entries), return_index=True)[1]] = 1
    return values


def _each_pair_once(text: Text, entries: EntryList, graph: bool) -> Array:
    """The values, halved if the file lists both directions of every pair. Repeats in one direction add up."""
    undirected = np.sort(_undirected(entries))
    if (undirected[1:] != undirected[:-1]).all():
        return entries.values
    size = len(entries.labels)
    left, right = entries.left, entries.right
    directed = left * size + right
    off = np.flatnonzero(left != right)
    keys, firsts, inverse = np.unique(directed, return_index=True, return_inverse=True)
    totals = np.bincount(inverse, entries.values)
    mirrored = (right * size + left)[off]
    mirror = np.minimum(np.searchsorted(keys, mirrored), len(keys) - 1)
    paired = keys[mirror] == mirrored
    there = totals[inverse[off]]
    back = totals[mirror]
    unequal = paired & (np.abs(there - back) > _ROUNDING * entries.of_matrix * np.abs(there))
    if paired.any() and (unequal.any() or not paired.all()):
        k = np.flatnonzero(unequal if unequal.any() else paired)[0]
        lines = entries.lines[off[k]], entries.lines[firsts[mirror[k]]]
        return _directed(text, entries, graph, lines, bool(unequal.any()))
    if len(keys) < len(directed):
        line = entries.lines[int(np.setdiff1d(np.arange(len(directed)), firsts)[0])]
        text.cautions.append(
            f"{len(directed) - len(keys)} repeated entries were added up (the first on line {line})"
            + f"; {NO_WEIGHT} counts each pair once" * graph
        )
    if not paired.any():
        return entries.values
    if not entries.of_matrix:
        text.cautions.append("every pair is listed in both directions, and counted once")
    elif (there != back).any():
        text.notes.append("the two triangles differ by rounding, and were averaged")
    return np.where(left == right, entries.values, entries.values / 2)


def _directed(text: Text, entries: EntryList, graph: bool, lines: tuple[int, int], unequal: bool) -> Array:
    """The values of the underlying simple graph, for an unweighted directed one. With weights, raise an error."""
    if graph and not entries.weighted:
        text.cautions.append(
            f"the graph is directed, with some pairs listed both ways (lines {lines[0]} and {lines[1]}): "
            f"each pair was counted once, as {NO_WEIGHT} does without this warning"
        )
        return _simple_graph(entries)
    detail = "with another value" if unequal else "while other pairs are listed once"
    cause = f"this reverses the pair on line {lines[0]}, {detail}. List each pair once, or all pairs both ways"
    if entries.of_matrix:
        cause = f"the matrix is not symmetric: {cause}; the format qubo takes any square matrix"
    raise text.error_on_line(lines[1], cause + f"; {NO_WEIGHT} reads a simple undirected graph" * graph)
