"""The schedule: the choices of strategy, made from a problem's structure and the options.

A solve asks these functions, and a Plan gathers their answers for `explain` and the log. The choices for a model with
constraints are in `model_root/schedule.py`, and those that each of its nodes makes in `tree/relaxation_schedule.py`.
"""

import difflib
import importlib
import pkgutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cuts.pool import separator_names
from ..errors import listing
from ..heuristics.names import heuristic_names
from ..model.canonicalize import Canonical
from ..model.model import Model
from ..options import Options
from ..paper.engines import choose_engine
from ..paper.form import NO_ANCHOR, Form
from ..paper.presolve.chain import presolver_names
from ..paper.theorems import RATIOS
from ..problem import LazyNames, Problem, has_general_constraints
from ..runtime.clock import Clock
from ..runtime.components import REGISTRY, current_statistics
from ..tree.spins.blocks import eliminate
from ..tree.spins.choice import is_narrow, is_sparse
from ..tree.spins.cycle_loop import run_cycle_lp
from .presolved import Presolved, PresolvedForm, PresolvedModel

AUTO_PROVE_SIZE = 64
_MANY_TERMS = 500
_PLANNING_SECONDS = 0.2
_PACKAGE = __name__.partition(".")[0]
_ROOMS = ("solving", "tree", "branching", "heuristics", "cuts", "paper", "reformulate", "presolve")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`left` is what presolve has left. `reasons` explain the guarantee, and `remarks` the engine."""

    left: str
    engine: str
    remarks: Sequence[str] = ()
    guarantee: str = "none"
    reasons: Sequence[str] = (
        "none, since the theorems don't cover such constraints; the bound is proven all the same",
    )
    presolvers: Sequence[str]
    relaxations: Sequence[str]
    separators: Sequence[str]
    heuristics: Sequence[str]
    branching: Sequence[str]
    proves_by_default: bool
    unbounded: Sequence[str]  # the variables that have no bounds yet


def may_use_paper_class(problem: Problem) -> bool:
    return not has_general_constraints(problem) and current_statistics().disabled.isdisjoint(
        ("paper_class", "semidefinite")
    )


def is_continuous(model: Model) -> bool:
    """With nothing to branch on but products."""
    return not ((model.discrete & (model.lower < model.upper)).any() or model.rows.is_sign.any())


def skips_presolve(original: Canonical) -> bool:
    """A large convex model is solved in less time than presolve takes to read its constraints as fractions."""
    from ..presolve.loading import inexact_domains

    model = original.model
    return (
        model.rows.lengths.sum() >= _MANY_TERMS and is_continuous(model) and inexact_domains(original.problem) is None
    )


def exact_presolvers(presolved: Presolved) -> list[str]:
    """Those that work in fractions, unless the problem has no need of them."""
    if presolved.exact is None or (isinstance(presolved, PresolvedModel) and presolved.convex_only):
        return []
    from ..presolve import chain

    return chain.presolver_names()


def proves_form_by_default(form: Form) -> bool:
    return form.size - (form.anchor != NO_ANCHOR) <= AUTO_PROVE_SIZE


def proves_by_cycles(form: Form, clock: Clock) -> bool:
    """Does the tree work on the graph of the spins, with the cycle LP and elimination?"""
    if proves_form_by_default(form) or not run_cycle_lp.enabled:
        return False
    return is_sparse(form) or (eliminate.enabled and is_narrow(form, clock))


def plan_for_form(presolved: PresolvedForm, options: Options) -> Plan:
    form, reduced, guarantee, name = presolved.form, presolved.reduced, presolved.guarantee, presolved.lifted.name
    lifted_index = np.arange(presolved.lifted.form.size) * reduced.postsolve(np.ones(form.size))
    original = reduced.carry(lifted_index).round().astype(int)
    ratio = RATIOS[guarantee.name]
    reasons = [f"{guarantee.name}{f' ({ratio:.5g})' if ratio else ''}, since {guarantee.reason}"]
    if guarantee.goemans_williamson_at is not None:
        reasons.append("goemans-williamson holds too if the objective is not negative at the relaxation's magnitudes")
    if guarantee.colouring.conflict is not None:
        cycle = LazyNames(original[guarantee.colouring.cycle()].tolist(), name)
        reasons.append(f"not exact: no signs suit every term and sign constraint around the cycle {listing(cycle)}")
    by_cycles = proves_by_cycles(form, Clock(_PLANNING_SECONDS))
    return Plan(
        left=f"{form.size:,} variable{'s' * (form.size != 1)}, with constraints on signs and squares alone",
        engine=choose_engine(form, guarantee.signs is not None, options.engine),
        guarantee=guarantee.name,
        reasons=reasons,
        presolvers=[*exact_presolvers(presolved), "paper_class", *presolver_names()],
        relaxations=["semidefinite", "enumeration", *[run_cycle_lp.name, eliminate.name] * by_cycles],
        separators=separator_names(form),
        heuristics=["hyperplane_rounding", *heuristic_names(form)],
        branching=["variance", *["edge"] * by_cycles],
        proves_by_default=proves_form_by_default(form),
        unbounded=LazyNames(original[np.isinf(form.squares.hi)].tolist(), name),
    )


def component_names() -> dict[str, bool]:
    """Every component's name, and whether any implementation of it can be switched off."""
    for room in _ROOMS:
        folder = importlib.import_module(f"{_PACKAGE}.{room}")
        for info in pkgutil.walk_packages(folder.__path__, f"{folder.__name__}."):
            importlib.import_module(info.name)
    optional = {known.name for known in REGISTRY if not known.required}
    return {known.name: known.name in optional for known in REGISTRY}


def warn_of_unknown(disabled: Sequence[str]) -> None:
    """The names are diagnostic, and may change from one release to the next. So a wrong one is no error."""
    names = component_names() if disabled else {}
    for name in disabled:
        if name not in names:
            near = "".join(f": did you mean {known!r}?" for known in difflib.get_close_matches(name, names, 1, 0.8))
            warnings.warn(f"disable: no component is called {name!r}{near}", stacklevel=4)
        elif not names[name]:
            warnings.warn(f"disable: {name!r} stays on, since the solve needs it", stacklevel=4)
