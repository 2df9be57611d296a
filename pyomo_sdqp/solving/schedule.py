"""The schedule: every choice of strategy, made from the problem's structure and the options.

The choices make a Plan, which is plain data. The root and the nodes follow it, and `explain` prints it. A solve revises
it once, if the root shows that the semidefinite relaxation is not worth its cost.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .. import branching, cuts
from ..limits import MAX_LIFTED_ORDER
from ..model.canonicalize import Canonical
from ..model.model import Model
from ..options import Options
from ..paper.as_model import model_of
from ..paper.engines import choose_engine
from ..paper.form import NO_ANCHOR, Form
from ..relaxations.node_plan import EITHER, NodePlan
from ..runtime.clock import Clock
from ..runtime.components import current_statistics, selected
from ..tree import bounding
from ..tree.spins.structure import is_narrow, is_sparse

if TYPE_CHECKING:
    from ..tree.model_node import ModelProcessor

_SMALL_TREE = 64  # variables: `prove="auto"` tries a tree on no more
_TREE_WORK_ON_FORMS = 1e9  # rough nanoseconds, for a tree that was not asked for
_TREE_WORK_ON_MODELS = 4e9
_MANY_TERMS = 500  # of a convex model's constraints
_MOST_HIGHS_ENTRIES = 200_000
_CONFLICTS_PER_VARIABLE = 2  # with so many, a model is mostly a graph's conflicts
_FEW_PRODUCTS_AT_A_NODE = 200  # with no more, the linear relaxation costs little beside the semidefinite one
_FEW_PRODUCTS_AT_THE_ROOT = 600  # with more, McCormick envelopes are slow and weak
_MOST_LIFTED_IF_CONVEX = 300
_FEW_EQUALITIES = 8
_MOST_ORDER_FOR_ADMM = 700  # past this, an eigendecomposition a step costs more than it gains
_ALWAYS_LIFTED = 30  # so small a semidefinite relaxation is cheap, and gains in the tree even if not at the root
_WORTH_LIFTING = 0.7  # of the convex relaxation's gap: with more of it left, the semidefinite one isn't worth its cost


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What the root does, and what the nodes below it do."""

    root: NodePlan
    nodes: NodePlan
    proves: bool  # a tree follows the root, if the gap is open
    tree_work: float  # rough nanoseconds
    proves_by_default: bool
    relaxes_first: bool = False  # the convex relaxation comes before any search for points
    searches_by_highs: bool = False
    searches_after_tree: bool = False  # the tree is cheap, so it comes before the long local search

    @property
    def engine(self) -> str:
        """The one that the root starts with."""
        if "sparse_semidefinite" in self.root.relaxations or self.root.engine == EITHER:
            return "lowrank"
        return self.root.engine if "semidefinite" in self.root.relaxations else "convex"


def allows_paper_class() -> bool:
    return len(_enabled("paper_class", "semidefinite")) == 2


def skips_presolve(original: Canonical) -> bool:
    """A large convex model is solved in less time than presolve takes to read its constraints as fractions."""
    model = original.model
    return model.rows.lengths.sum() >= _MANY_TERMS and _is_continuous(model) and not original.domains.bound_error.any()


def plan_for_form(form: Form, is_exact: bool, options: Options, clock: Clock) -> Plan:
    """For the paper's class. `is_exact` says that a theorem makes its relaxation exact."""
    is_small = form.size - (form.anchor != NO_ANCHOR) <= _SMALL_TREE
    proves = _proves(options, is_small)
    return Plan(
        root=NodePlan(("semidefinite",), polish=options.polish, engine=choose_engine(form, is_exact, options.engine)),
        nodes=_nodes_of_form(form, is_small, options, clock) if proves else NodePlan(),
        proves=proves,
        tree_work=math.inf if options.prove is True else _TREE_WORK_ON_FORMS,
        proves_by_default=is_small,
    )


def _nodes_of_form(form: Form, is_small: bool, options: Options, clock: Clock) -> NodePlan:
    """Spins have nodes of their own. A large graph gets the cycle LP and elimination too, if it is sparse or narrow."""
    if not form.all_spins:
        model = model_of(form)
        rules = ("variance", *_names(branching.__name__, model))
        relaxations = _relaxations(model) + _enabled("sparse_semidefinite") * (form.size > MAX_LIFTED_ORDER)
        engine = EITHER if model.convex is None else "lowrank"  # ADMM stalls on tangents that are nearly parallel
        return NodePlan(
            relaxations,
            _names(cuts.__name__, model),
            rules,
            options.polish,
            engine,
            options.tolerance,
            lifts_linear=True,
        )
    on_graph = () if is_small or not _enabled("cycle_lp") else _enabled("cycle_lp", "elimination")
    if on_graph and not (is_sparse(form) or ("elimination" in on_graph and is_narrow(form, clock))):
        on_graph = ()
    relaxations = ("semidefinite", *_enabled("enumeration"), *on_graph)
    return NodePlan(relaxations, _names(cuts.__name__, form), ("variance", *["edge"] * bool(on_graph)), options.polish)


def plan_for_model(processor: "ModelProcessor", options: Options, may_lift: bool = True) -> Plan:
    model, lifted = processor.model, processor.layout.lifted
    order, in_products = int(lifted.sum()), int(model.in_products.sum())
    nodes = _nodes_of_model(processor, options, may_lift)
    lifts = nodes.engine != "none"
    # A convex model's switches don't count, and its size doesn't if its nodes need no semidefinite relaxation.
    by_default = order <= _SMALL_TREE or ((not lifts or 0 < in_products <= _SMALL_TREE) and processor.convex.exact)
    # A switch for each variable doubles the size, and adds little to the tree's cost.
    has_cheap_tree = by_default or (0 < in_products <= _SMALL_TREE and model.size <= 2 * _SMALL_TREE)
    proves, is_mip = _proves(options, by_default), suits_highs(model)
    products = model.objective.q.nnz // 2 + len(model.rows.row)
    return Plan(
        root=replace(
            nodes,
            relaxations=nodes.relaxations + _enabled("sparse_semidefinite") * (lifts and order > MAX_LIFTED_ORDER),
            most_products_for_lp=math.inf if products <= _FEW_PRODUCTS_AT_THE_ROOT or processor.convex.exact else -1,
        ),
        nodes=nodes,
        proves=proves,
        tree_work=math.inf if options.prove is True else _TREE_WORK_ON_MODELS,
        proves_by_default=by_default,
        relaxes_first=is_mip or is_convex(processor),
        searches_by_highs=is_mip and options.polish and bool(_enabled("mip_search")),
        searches_after_tree=proves and has_cheap_tree and not is_mip and options.polish_time is None,
    )


def _nodes_of_model(processor: "ModelProcessor", options: Options, may_lift: bool) -> NodePlan:
    model, layout = processor.model, processor.layout
    order, is_linear = int(layout.lifted.sum()), not model.in_products.any()
    lifts_linear = len(layout.conflicts) >= _CONFLICTS_PER_VARIABLE * order > 0 or options.engine != "auto"
    is_plain = not lifts_linear and (is_linear or order > _MOST_LIFTED_IF_CONVEX) and processor.convex.exact
    lifts = may_lift and bool(order and _enabled("semidefinite")) and not (is_plain or is_convex(processor))
    # A simplex method decides what the semidefinite engines are slow at: emptiness, vertices, and linear variables.
    are_spins = (model.two_valued & layout.lifted)[model.lower < model.upper].all()
    scores = ("variance",) * lifts
    return NodePlan(
        tuple(name for name in _relaxations(model) if lifts or name != "semidefinite"),
        _names(cuts.__name__, model) if lifts else _enabled("gomory") * bool(is_linear and model.integer.any()),
        scores + _names(branching.__name__, model),
        options.polish,
        _engine(processor, options.engine) if lifts else "none",
        options.tolerance,
        lifts_linear,
        -1 if are_spins else _FEW_PRODUCTS_AT_A_NODE,
    )


def _relaxations(model: Model) -> tuple[str, ...]:
    """All but the one for nodes that are too large for a dense Z."""
    return tuple(name for name in _names(bounding.__name__, model) if name != "sparse_semidefinite")


def _engine(processor: "ModelProcessor", requested: str) -> str:
    if requested != "auto":
        return "lowrank" if requested == "lowrank" else "splitting"
    model, layout = processor.model, processor.layout
    order = np.count_nonzero(layout.lifted)
    equalities = np.count_nonzero(model.rows.low == model.rows.high)
    if order > _MOST_ORDER_FOR_ADMM:
        return "splitting" if equalities > _FEW_EQUALITIES else EITHER
    # Equalities and conflicts raise the rank, and make most of Z ≥ 0 bind.
    is_low_rank = not equalities and len(layout.conflicts) < order and model.two_valued[layout.lifted].all()
    return EITHER if is_low_rank else "splitting"


def lifting_pays(processor: "ModelProcessor", convex_bound: float, lifted_bound: float, value: float) -> bool:
    """Is the semidefinite relaxation worth keeping in the tree, given both bounds at the root and the best value?"""
    nonconvex = not processor.convex.exact
    if not np.isfinite(value) or (nonconvex and processor.layout.lifted.sum() <= _ALWAYS_LIFTED):
        return nonconvex
    return lifted_bound - value < (1.0 if nonconvex else _WORTH_LIFTING) * (convex_bound - value)


def is_convex(processor: "ModelProcessor") -> bool:
    return _is_continuous(processor.model) and processor.convex.exact


def suits_highs(model: Model) -> bool:
    """A linear model with integers. But not a graph's conflicts, on which our own methods do far better."""
    if model.in_products.any() or _is_continuous(model) or model.rows.a.nnz > _MOST_HIGHS_ENTRIES:
        return False
    return not (model.two_valued.all() and len(model.rows) > _CONFLICTS_PER_VARIABLE * model.size)


def _is_continuous(model: Model) -> bool:
    """With nothing to branch on but products."""
    return not ((model.discrete & (model.lower < model.upper)).any() or model.rows.is_sign.any())


def _proves(options: Options, by_default: bool) -> bool:
    return options.prove is True or (options.prove == "auto" and by_default)


def _enabled(*names: str) -> tuple[str, ...]:
    return tuple(name for name in names if name not in current_statistics().disabled)


def _names(folder: str, structure: Model | Form) -> tuple[str, ...]:
    return tuple(known.name for known in selected(folder, structure))
