"""Contradictions in S₊ and S₋. An odd cycle through nonzero variables is infeasible.

A variable that must have both signs relative to such variables is fixed at zero. Nothing is rounded.
"""

from dataclasses import replace

import numpy as np

from ...errors import listing
from ...model.signs import Colouring, attached_both_ways, nonzero_classes
from ...problem import LazyNames
from ...runtime.components import component
from ...verdicts import InfeasibleError
from ..form import Form
from .lift import Lifted
from .reduction import PresolveContext


@component("presolver", "sign_conflicts", required=True)
def apply(form: Form, given: PresolveContext) -> Form:
    pairs = form.pairs
    if not len(pairs):
        return form
    nonzero = form.squares.lo > 0
    classes = nonzero_classes(nonzero, pairs)
    if classes.conflict:
        raise InfeasibleError(_describe_cycle(given.lifted, form, classes))
    hi = form.squares.hi.copy()
    hi[attached_both_ways(nonzero, pairs, classes)] = 0
    return replace(form.with_squares(hi=hi), pairs=pairs[(hi[pairs[:, :2]] > 0).all(axis=1)])


def _describe_cycle(lifted: Lifted, form: Form, classes: Colouring) -> str:
    cycle = classes.cycle()
    inside = np.flatnonzero(np.isin(form.pairs[:, :2], cycle).all(axis=1))
    lookup = {(min(i, j), max(i, j), s): k for k, (i, j, s) in zip(inside, form.pairs[inside].tolist(), strict=True)}
    chosen = []
    for step, (i, j) in enumerate(zip(cycle, [*cycle[1:], cycle[0]], strict=True)):
        agreeing = int(classes.sign[i] * classes.sign[j])
        chosen.append(lookup[min(i, j), max(i, j), -agreeing if step == len(cycle) - 1 else agreeing])
    return f"these sign constraints contradict each other: {listing(LazyNames(chosen, lifted.pair_name), 200)}"
