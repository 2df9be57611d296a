"""What presolve leaves of the user's problem, with the way back: a Model, or a Form in the paper's class."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..errors import listing
from ..model.canonicalize import Canonical
from ..model.incumbent import ModelIncumbent
from ..options import Options
from ..paper.form import Form
from ..paper.points import Incumbent, PointRepair
from ..paper.presolve.chain import Reduced
from ..paper.presolve.lift import Lifted
from ..paper.theorems import Guarantee
from ..problem import LazyNames, Objective, Problem, origin_of
from ..runtime.arrays import Array
from ..tree.goal import Goal, gap_from_coefficients
from ..verdicts import InfeasibleError

if TYPE_CHECKING:
    from ..presolve.chain import PresolveResult


class Presolved(ABC):
    """Its objective is maximised. The user's is `unit` times as large, and negated for a minimisation.

    `exact` is what the presolve in fractions made of the user's `problem`, unless that had no need of it.
    """

    problem: Problem
    exact: "PresolveResult | None"

    @property
    @abstractmethod
    def objective(self) -> Objective:
        """On the user's variables. It is the problem's own, unless any feasible point will do."""

    @property
    def unit(self) -> float:
        return 1.0

    @abstractmethod
    def new_incumbent(self, improved: Callable[[], None]) -> Any: ...

    @abstractmethod
    def contradiction(self, rows: Array | None = None) -> InfeasibleError:
        """For a proof of infeasibility by these rows. With none given, it took them all and some branching."""

    def unscaled(self, point: Array) -> Array:
        """The point in the variables that `exact` has left."""
        return point

    def to_user(self, value: float) -> float:
        return float(self.unit * (value if self.problem.sense == "max" else -value)) + 0.0

    def if_finite(self, value: float) -> float | None:
        return self.to_user(value) if math.isfinite(value) else None

    def carry(self, x: Array) -> Array:
        """The user's point in the variables that `exact` has left."""
        return x if self.exact is None else self.exact.carry(x)


@dataclass(frozen=True)
class PresolvedModel(Presolved):
    """If `convex_only`, presolve was skipped in the hope that one convex relaxation solves the model."""

    problem: Problem
    exact: "PresolveResult"
    convex_only: bool = False

    @property
    def objective(self) -> Objective:
        return self.exact.original.objective

    @property
    def canonical(self) -> Canonical:
        return self.exact.canonical

    def new_incumbent(self, improved: Callable[[], None]) -> ModelIncumbent:
        if self.convex_only:  # its model is the user's own
            return ModelIncumbent(self.canonical.model, improved=improved)
        return ModelIncumbent(self.canonical.model, self.exact.accepts, improved)

    def names(self, variables: Array) -> LazyNames:
        return LazyNames(variables.tolist(), self.canonical.variable_names.__getitem__)

    def contradiction(self, rows: Array | None = None) -> InfeasibleError:
        names = self.canonical.row_names
        if rows is None or not len(rows):
            cause = f"these constraints together: {listing(names) or 'the convex ones'}"
        else:
            named = listing(LazyNames(rows.tolist(), names.__getitem__))
            cause = f"{named}, with the bounds and domains of their variables"
        if (rows is None or not len(rows)) and (sets := origin_of(self.problem).names.get("sets")):
            cause = f"{cause}, with the ordered sets {listing(sets)}" if len(names) else listing(sets)
        return InfeasibleError(f"no point meets {cause}", beyond_rounding=False)


@dataclass(frozen=True)
class PresolvedForm(Presolved):
    """A problem in the paper's class: `lifted` is its (QP)', and `reduced` is that after the class's own presolve."""

    problem: Problem
    exact: "PresolveResult | None"
    lifted: Lifted
    reduced: Reduced
    guarantee: Guarantee
    point_repair: PointRepair

    @property
    def objective(self) -> Objective:
        return self.lifted.objective if self.exact is None else self.exact.original.objective

    @property
    def form(self) -> Form:
        return self.reduced.form

    @property
    def unit(self) -> float:
        return self.reduced.unit

    def new_incumbent(self, improved: Callable[[], None]) -> Incumbent:
        return Incumbent(self.form, improved)

    def unscaled(self, point: Array) -> Array:
        return self.lifted.postsolve(self.reduced.postsolve(point))

    def contradiction(self, rows: Array | None = None) -> InfeasibleError:
        return InfeasibleError("no point meets the constraints on squares and on signs together")

    def goal(self, options: Options) -> Goal:
        """No looser than the user's own problem asks for, whatever presolve did to its coefficients."""
        left = self.lifted.objective
        if self.exact is None:
            return Goal.of(left, self.lifted.domains, self.reduced, options)
        if options.abs_gap is None and (own := gap_from_coefficients(self.problem)) < gap_from_coefficients(left):
            options = replace(options, abs_gap=own)
        goal = Goal.of(left, self.lifted.domains, self.reduced, options)
        return replace(goal, ceiling=min(goal.ceiling, self.exact.interval_bound.scaled(1 / self.unit)))
