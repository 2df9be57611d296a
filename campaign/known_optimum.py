"""A solve that is told the optimum, and fails at the very step that cuts it off, like SCIP's debug solution.

A final answer can hide such a step, because the optimum is often found before it is lost.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from typing import Any
from unittest import mock

import numpy as np

from pyomo_sdqp.presolve.exact_model import ExactModel
from pyomo_sdqp.runtime.components import Component
from pyomo_sdqp.runtime.exact import fraction
from pyomo_sdqp.solving import near_feasible
from pyomo_sdqp.solving.state import SolveState
from pyomo_sdqp.tree.model_node import ModelProcessor
from pyomo_sdqp.verdicts import InfeasibleError

from .row_models import Row, RowModel
from .row_truth import find_row_truth, miss
from .truth import ROOT_ERROR, Truth, table, value


class CutOffError(AssertionError):
    """Names the step."""


@contextmanager
def watching(truth: Truth, sense: str) -> Iterator[None]:
    """Checks each presolve reduction, each bound, each node with constraints, and each claim of infeasibility."""
    if truth.best is None or truth.unbounded:
        yield
        return
    watch = _Watch(truth, 1 if sense == "max" else -1)
    with ExitStack() as stack:
        for owner, name, wrap in (
            (Component, "__call__", watch.reduction),
            (SolveState, "accept", watch.accept),
            (ModelProcessor, "process", watch.process),
            (near_feasible, "reconsidered", watch.infeasible),
        ):
            stack.enter_context(mock.patch.object(owner, name, wrap(getattr(owner, name))))
        try:
            yield
        finally:
            if watch.fault:  # the tree would retry a task that raises
                raise CutOffError(watch.fault)


class _Watch:
    def __init__(self, truth: Truth, sense: int) -> None:
        self.best, self.sense = truth.best - ROOT_ERROR, sense
        self.point = truth.point  # an optimum of the model as presolve has it now; None once it is lost from sight
        self.presolved: Any = None
        self.fault = ""

    def fail(self, step: str) -> None:
        self.fault = self.fault or f"{step} cuts off the optimum {float(self.sense * self.best)!r}"

    def reduction(self, call: Callable[..., Any]) -> Callable[..., Any]:
        def checked(component: Component[..., Any], *arguments: Any, **keywords: Any) -> Any:
            model = arguments[0] if arguments else None
            if not isinstance(model, ExactModel):
                return call(component, *arguments, **keywords)
            if self.presolved is not model:
                self.presolved = model
                self.follow(model, "loading the model")
            before, name = model.changes, f"the presolver {component.name}"
            try:
                returned = call(component, *arguments, **keywords)
            except InfeasibleError:
                self.fail(name)
                raise
            if model.changes > before:
                self.follow(model, name)
            return returned

        return checked

    def follow(self, presolved: Any, step: str) -> None:
        """A dual reduction may drop this optimum if it keeps another, so that one is looked for."""
        if self.fault or not presolved.objective.is_known:
            return
        model = _restated(presolved, self.sense)
        x = self.point
        if x is not None and _admits(model, x) and self.sense * value(table(model), x) >= self.best:
            return
        truth = find_row_truth(model)
        is_kept = truth.best is not None and truth.best >= self.best
        self.point = truth.point if is_kept else None
        if truth.complete and not is_kept:
            self.fail(step)

    def accept(self, accept: Callable[..., None]) -> Callable[..., None]:
        def checked(state: Any, bound: Any) -> None:
            accept(state, bound)
            if state.presolved.unit * max(state.reported_bound, state.incumbent.value) < self.best:
                self.fail(f"the bound from {state.bound.certificate}")

        return checked

    def process(self, process: Callable[..., Any]) -> Callable[..., Any]:
        def checked(processor: ModelProcessor, node: Any, incumbent: Any, *rest: Any) -> Any:
            found = process(processor, node, incumbent, *rest)
            removed = self.presolved.removed if self.presolved is not None else ()
            x = [v for i, v in enumerate(self.point or ()) if i not in removed]
            if self.is_optimum(processor.model, x) and _holds(node.region, x):
                bounds = [found.bound, *(child.bound for child in found.children if _holds(child.region, x))]
                if max(processor.goal.reported(max(bounds), incumbent.value), incumbent.value) < self.best:
                    self.fail(f"a node at depth {node.depth}")
            return found

        return checked

    def is_optimum(self, model: Any, x: list[Fraction]) -> bool:
        """Not so where the tree has added variables, or presolve's work was discarded."""
        if len(x) != model.size:
            return False
        point = np.array(x, float)
        return model.accepts(point, lenient=True) and math.isclose(model.value(point), self.best)

    def infeasible(self, reconsidered: Callable[..., Any]) -> Callable[..., Any]:
        def checked(problem: Any, proof: InfeasibleError, *rest: Any) -> Any:
            if proof.__traceback__ is None:  # it was never raised, and only starts a retry
                return reconsidered(problem, proof, *rest)
            self.fail(f"the proof that {proof}")
            raise proof

        return checked


def _holds(region: Any, x: list[Fraction]) -> bool:
    return all(low <= v <= high for low, v, high in zip(region.low.tolist(), x, region.high.tolist(), strict=True))


def _admits(model: RowModel, x: list[Fraction]) -> bool:
    sets = zip(x, model.lower, model.upper, model.two_valued, model.integer, strict=True)
    in_sets = all(
        v in (a, b) if two_valued else a <= v <= b and not (whole and v % 1) for v, a, b, two_valued, whole in sets
    )
    return in_sets and all(miss(row, sum(row.values(x))) <= 0 for row in model.constraints)


def _restated(presolved: Any, sense: int) -> RowModel:
    """In fractions, with each row as wide as its tolerance can make it. Variables that are gone are held at zero."""
    size = presolved.size
    model = RowModel.empty("max" if sense > 0 else "min")
    for i in range(size):
        model.add_variable(0, 0)
        if i not in presolved.removed:
            model.lower[i], model.upper[i] = presolved.lower[i], presolved.upper[i]
            model.two_valued[i], model.integer[i] = bool(presolved.two_valued[i]), bool(presolved.integral[i])
    written = presolved.objective.written(np.arange(size), size)
    for k, (i, j) in enumerate(zip(written.left.tolist(), written.right.tolist(), strict=True)):
        first, second = ([int(place == own) for place in range(size + 1)] for own in (i, j))
        model.products.append((fraction(written.weight[k]), first, second))
    reach = [min(max(-low, high), 10**20) for low, high in zip(model.lower, model.upper, strict=True)]
    for row in presolved.live_rows():
        terms = {(i,): a for i, a in row.linear.items()} | row.products
        abs_sum = sum(map(abs, Row(terms).values(reach))) + Fraction(row.offset_size)
        width = Fraction(row.side_error) + Fraction(row.rel_tol) * abs_sum
        low, high = (side if math.isinf(side) else side + sign * width for side, sign in ((row.low, -1), (row.high, 1)))
        model.constraints.append(Row(terms, low, high))
    return model
