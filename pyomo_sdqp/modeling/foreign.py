"""Parts of a Pyomo model that have a meaning which we don't read. Each is refused by name."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.core as core
from pyomo.core.base.set import SetOf
from pyomo.core.kernel.base import ICategorizedObject

from .ordered_sets import active_suffixes

_READ_OR_HARMLESS = {
    *(core.Var, core.Param, core.Set, core.RangeSet, SetOf, core.Expression, core.Block, core.Suffix),
    *(core.BuildAction, core.BuildCheck, core.ExternalFunction, core.BooleanVar, core.Objective, core.Constraint),
    core.SOSConstraint,
}
_HARMLESS_ELSEWHERE = {"ContinuousSet", "Port"}  # by name, so that their packages need not be imported
_KERNEL_RESTRICTIONS = {"IConstraint", "IObjective", "ISOS", "IBlock"}
_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
    "Arc": "network.expand_arcs",
}
_AS_ROWS = "Apply TransformationFactory('{}') first, which writes them as constraints. Linear and quadratic ones fit"
_ADVICE = {
    **{kind: _AS_ROWS.format(name) for kind, name in _TRANSFORMATIONS.items()},
    "Complementarity": (
        "Apply TransformationFactory('mpec.simple_nonlinear') first, which writes them as constraints with products"
    ),
    "PositiveSemidefinite": "Solve the block that sdqp.relax was applied to",
}
# These transformations leave complementarity as an attribute of the constraint `c`.
_COMPLEMENTARITY_MARKS = {"_complementarity": "mpec.nl", "_complementarity_type": "mpec.standard_form"}


def foreign_parts(blocks: Sequence[Any]) -> Iterator[tuple[str, str]]:
    """The name of each, and the reason with its advice."""
    for block in blocks:
        yield from _components(block)
        yield from _marked_complementarity(block)
        for name, part in vars(block).items():
            if isinstance(part, ICategorizedObject) and part.ctype.__name__ in _KERNEL_RESTRICTIONS and part.active:
                yield name, "is from pyomo.kernel, whose components are not read. Declare it with pyomo.environ"
    for suffix in active_suffixes(blocks, "sos"):
        if suffix.export_enabled():
            yield suffix.name, "this Suffix declares ordered sets. Use SOSConstraint, or the suffixes sosno and ref"


def _components(block: Any) -> Iterator[tuple[str, str]]:
    for kind in sorted(block.collect_ctypes(active=True, descend_into=False) - _READ_OR_HARMLESS, key=str):
        for component in block.component_objects(kind, active=True, descend_into=False):
            members = component.values() if component.is_indexed() else [component]
            if kind.__name__ not in _HARMLESS_ELSEWHERE and any(getattr(member, "active", True) for member in members):
                advice = _ADVICE.get(kind.__name__, "Write it with linear or quadratic constraints")
                yield component.name, f"{kind.__name__} components are outside the class. {advice}"


def _marked_complementarity(block: Any) -> Iterator[tuple[str, str]]:
    """The marked complementarity conditions, also in transformed Disjuncts, whose copies have lost the mark."""
    kinds = tuple(kind for kind in block.collect_ctypes(descend_into=False) if kind.__name__ == "Disjunct")
    for disjunct in block.component_data_objects(kinds, descend_into=False):
        if disjunct.transformation_block is not None:
            for inner in disjunct.block_data_objects():
                yield from _mark(inner, only_active=False)
    yield from _mark(block, only_active=True)


def _mark(block: Any, only_active: bool) -> Iterator[tuple[str, str]]:
    constraint = block.component("c")
    for mark, transformation in _COMPLEMENTARITY_MARKS.items():
        if hasattr(constraint, mark) and (constraint.active or not only_active):
            yield (
                block.name,
                f"is a complementarity condition as {transformation} leaves it, which is not read. Build the model "
                f"again, and apply TransformationFactory('mpec.simple_nonlinear') in place of {transformation}",
            )
