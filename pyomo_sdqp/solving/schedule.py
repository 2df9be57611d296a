"""The schedule: every choice of strategy, made from the problem's structure and the options.

The choices make a Plan, which is plain data. The root and the nodes follow it, and `explain` prints it. A solve revises
it once, if the root shows that the semidefinite relaxation is not worth its cost.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .. import branching, cuts
from ..cuts import linear as linear_cuts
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

_SMALL_TREE = 64  # variables: `prove="auto"` tries a tree of semidefinite nodes on no more
_TREE_WORK_ON_FORMS = 1e9  # rough nanoseconds, for a tree that was not asked for
TREE_WORK_ON_MODELS = 4e9
_BRIEF_TREE_WORK = 4e8  # on larger ones, if their nodes are cheap
_CYCLE_LP_WORK = 1e8  # on a larger sparse graph
_MOST_REDUCED_EDGES = 100_000
_MANY_TERMS = 40  # a convex model's variables, and the terms of its constraints
_MOST_HIGHS_ENTRIES = 200_000
_CONFLICTS_PER_VARIABLE = 2  # with so many, a model is mostly a graph's conflicts
_FEW_PRODUCTS_AT_A_NODE = 200  # with no more, the linear relaxation costs little beside the semidefinite one
_FEW_PRODUCTS_AT_THE_ROOT = 600  # with more, McCormick envelopes are slow and weak
_MOST_LIFTED_IF_CONVEX = 300
_FEW_EQUALITIES = 8
_MOST_ORDER_FOR_ADMM = 700  # past this, an eigendecomposition a step costs more than it gains
_SPARSE_PRODUCTS = 4  # for each variable in them: with no more, the LP is likely to beat the semidefinite relaxation
_CHALLENGE_WORK = 2e8  # rough nanoseconds
_LP_WORK = (3e9, 2e7)  # for each step of the root's LP, where the products are sparse, and where they are not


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
    """All but the tiniest convex models are solved in less time than presolve takes to read them as fractions."""
    model = original.model
    terms = model.size + model.rows.lengths.sum()
    return terms >= _MANY_TERMS and _is_continuous(model) and not original.domains.bound_error.any()


def plan_for_form(form: Form, is_exact: bool, options: Options, clock: Clock) -> Plan:
    """For the paper's class. `is_exact` says that a theorem makes its relaxation exact."""
    is_small = form.size - (form.anchor != NO_ANCHOR) <= _SMALL_TREE
    is_quick = not is_small and _proves(options, options.polish) and _has_quick_cycle_lp(form)
    proves = _proves(options, is_small or is_quick)
    return Plan(
        root=NodePlan(("semidefinite",), polish=options.polish, engine=choose_engine(form, is_exact, options.engine)),
        nodes=_nodes_of_form(form, is_small, options, clock) if proves else NodePlan(),
        proves=proves,
        tree_work=math.inf if options.prove is True else _TREE_WORK_ON_FORMS if is_small else _CYCLE_LP_WORK,
        proves_by_default=is_small or is_quick,
        searches_after_tree=is_quick and options.prove == "auto" and options.polish_time is None,
    )


def _has_quick_cycle_lp(form: Form) -> bool:
    return form.q.nnz / 2 <= _MOST_REDUCED_EDGES and bool(_enabled("cycle_lp")) and is_sparse(form)


def _nodes_of_form(form: Form, is_small: bool, options: Options, clock: Clock) -> NodePlan:
    """Spins have nodes of their own. A large graph gets the cycle LP and elimination too, if it is sparse or narrow."""
    if not form.all_spins:
        model = model_of(form)
        rules = ("variance", *_names(branching.__name__, model))
        relaxations = tuple(name for name in _relaxations(model) if name != "linear")
        relaxations += _enabled("sparse_semidefinite") * (form.size > MAX_LIFTED_ORDER)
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


def plan_for_model(processor: "ModelProcessor", options: Options, leader: str = "") -> Plan:
    """`leader` is the relaxation that has won at the root, once that is known."""
    model, lifted = processor.model, processor.layout.lifted
    order, in_products = int(lifted.sum()), int(model.in_products.sum())
    nodes = _nodes_of_model(processor, options)
    lifts = nodes.engine != "none" and leader in ("", "semidefinite")
    # A convex model's switches don't count, and its size doesn't if its nodes need no semidefinite relaxation.
    by_default = order <= _SMALL_TREE or ((not lifts or 0 < in_products <= _SMALL_TREE) and processor.convex.exact)
    # A switch for each variable doubles the size, and adds little to the tree's cost.
    has_cheap_tree = by_default or (0 < in_products <= _SMALL_TREE and model.size <= 2 * _SMALL_TREE)
    proves, is_mip = _proves(options, by_default), suits_highs(model)
    is_brief = options.prove == "auto" and options.polish and not proves and leader in ("linear", "convex")
    products = model.product_count
    has_sparse_products = products <= _SPARSE_PRODUCTS * in_products + np.count_nonzero(model.rows.is_quadratic) * 2
    is_few = products <= _FEW_PRODUCTS_AT_THE_ROOT
    if has_sparse_products and nodes.most_products_for_lp > 0:
        nodes = replace(nodes, challenge_work=_CHALLENGE_WORK)
    return Plan(
        root=replace(
            nodes,
            relaxations=nodes.relaxations + _enabled("sparse_semidefinite") * (lifts and order > MAX_LIFTED_ORDER),
            most_products_for_lp=math.inf if is_few or has_sparse_products or len(model.rows.row) else -1,
            most_products_for_convex=math.inf if is_few or processor.convex.exact else -1,
            first_work=_LP_WORK[not (has_sparse_products and nodes.most_products_for_lp > 0)],
            challenge_work=nodes.challenge_work if proves else math.inf,
        ),
        nodes=replace(nodes, leader=leader) if nodes.competes else nodes,
        proves=proves or is_brief,
        tree_work=math.inf if options.prove is True else _BRIEF_TREE_WORK if is_brief else TREE_WORK_ON_MODELS,
        proves_by_default=by_default,
        relaxes_first=is_mip or is_convex(processor),
        searches_by_highs=is_mip and options.polish and bool(_enabled("mip_search")),
        searches_after_tree=proves and has_cheap_tree and not is_mip and options.polish_time is None,
    )


def _nodes_of_model(processor: "ModelProcessor", options: Options) -> NodePlan:
    model, layout = processor.model, processor.layout
    order, is_linear = int(layout.lifted.sum()), not model.in_products.any()
    lifts_linear = len(layout.conflicts) >= _CONFLICTS_PER_VARIABLE * order > 0 or options.engine != "auto"
    is_plain = not lifts_linear and (is_linear or order > _MOST_LIFTED_IF_CONVEX) and processor.convex.exact
    lifts = bool(order and _enabled("semidefinite")) and not (is_plain or is_convex(processor))
    # A simplex method decides what the semidefinite engines are slow at: emptiness, vertices, and linear variables.
    are_spins = (model.two_valued & layout.lifted)[model.lower < model.upper].all()
    relaxations = tuple(name for name in _relaxations(model) if lifts or name != "semidefinite")
    has_lp, is_forced = "linear" in relaxations, lifts and options.engine != "auto"
    few_products = -1 if are_spins and lifts else _FEW_PRODUCTS_AT_A_NODE
    scores = ("variance",) * lifts + _enabled("reliability") * has_lp
    return NodePlan(
        relaxations,
        _names(linear_cuts.__name__, model) * has_lp + _names(cuts.__name__, model) * lifts,
        scores + _names(branching.__name__, model),
        options.polish,
        _engine(processor, options.engine) if lifts else "none",
        options.tolerance,
        lifts_linear,
        most_products_for_lp=few_products,
        most_products_for_convex=few_products,
        leader="semidefinite" if is_forced else "",
        competes=not is_forced,
        explores=options.polish and not are_spins,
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


def is_convex(processor: "ModelProcessor") -> bool:
    return _is_continuous(processor.model) and processor.convex.exact


def suits_highs(model: Model) -> bool:
    """A linear model with integers. But not a graph's conflicts, on which our own methods do far better."""
    has_integers = model.discrete[model.lower < model.upper].any()
    if model.in_products.any() or not has_integers or model.rows.a.nnz > _MOST_HIGHS_ENTRIES:
        return False
    return not (model.two_valued.all() and len(model.rows) > _CONFLICTS_PER_VARIABLE * model.size)


def _is_continuous(model: Model) -> bool:
    """With nothing to branch on but products."""
    return not ((model.discrete & (model.lower < model.upper)).any() or model.rows.is_sign.any() or model.sets)


def _proves(options: Options, by_default: bool) -> bool:
    return options.prove is True or (options.prove == "auto" and by_default)


def _enabled(*names: str) -> tuple[str, ...]:
    return tuple(name for name in names if name not in current_statistics().disabled)


def _names(folder: str, structure: Model | Form) -> tuple[str, ...]:
    return tuple(known.name for known in selected(folder, structure))
