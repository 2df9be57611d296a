"""What the heuristics know of one Model. The dear parts are computed when they are first needed."""

from functools import cached_property

import numpy as np

from ...model.model import Model
from ...presolve.propagation import Propagator
from ...runtime.arrays import Array, entry_rows
from ...verify.convex.form import ConvexForm, convex_form
from ..interface import Structure
from ..local_solve.kkt import KktPattern, kkt_pattern
from .arrays import FAR, SearchArrays, SpinModel, search_arrays, spin_model
from .groups import Groups, Packing, groups_of, packing_of

_MOST_TABU_VARIABLES = 3000  # each turn looks at them all
_MOST_LARGE_GROUPS = 300  # a few turns then change much of the point
_MOST_SPIN_ROWS = 16
_FEWEST_SPINS = 600
_START_OCTAVES = 6.0


class ModelStructure(Structure):
    """Kernels see the convex rows as their tangents at the `tangent_points`."""

    is_model = True

    def __init__(self, model: Model, tangent_points: tuple[Array, ...] = ()) -> None:
        self.model = model
        self.tangent_points = tangent_points
        self.centre = np.clip(0.0, model.lower, model.upper)  # the point of the box that is nearest to zero
        self.entries = int(model.rows.lengths.sum())
        self.movable = model.lower < model.upper
        self.continuous = self.movable & ~model.discrete
        self.has_continuous = bool(self.continuous.any())
        self.has_discrete = bool(model.discrete[self.movable].any())
        self.has_wide_integers = bool((model.integer & ~model.two_valued)[self.movable].any())
        self.is_two_valued = bool(model.two_valued[self.movable].all())
        self.suits_neighbourhoods = self.has_discrete and not self.is_two_valued and model.convex is None
        self.suits_tabu = self.is_two_valued and model.size <= _MOST_TABU_VARIABLES

    def value(self, x: Array) -> float:
        return self.model.value(x)

    def accepts(self, x: Array) -> bool:
        return self.model.accepts(x)

    def with_tangents_at(self, points: list[Array]) -> "ModelStructure":
        return ModelStructure(self.model, (*self.tangent_points, *points))

    @cached_property
    def arrays(self) -> SearchArrays:
        model = self.model
        far_corner = np.maximum(np.abs(model.lower), np.abs(model.upper))
        far_corner = np.where(np.isinf(far_corner), 1 + np.abs(self.centre), far_corner)
        return search_arrays(model, (far_corner, far_corner / 2, *self.tangent_points))

    @cached_property
    def kkt_pattern(self) -> KktPattern | None:
        return kkt_pattern(self.arrays)

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.model)

    @cached_property
    def lifted(self) -> ConvexForm:
        """With a variable for every product."""
        return convex_form(self.model, lifts_all=True)

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self.model)

    @cached_property
    def epigraph_variables(self) -> Array:
        """A mask of the continuous variables that enter quadratic rows, but no product."""
        model = self.model
        in_curved_rows = np.zeros(model.size, bool)
        in_curved_rows[model.rows.a.indices[model.rows.is_quadratic[entry_rows(model.rows.a)]]] = True
        return np.asarray(self.continuous & in_curved_rows & ~model.in_products)

    @cached_property
    def sign_pairs(self) -> Array:
        """The sign constraints, as (i, j, s) for s·xᵢxⱼ ≥ 0."""
        rows = self.model.rows
        product = rows.product_starts[:-1][rows.is_sign]
        pairs = np.column_stack([rows.left[product], rows.right[product], np.where(rows.weight[product] > 0, 1, -1)])
        return np.vstack([pairs[rows.low[rows.is_sign] == 0], pairs[rows.high[rows.is_sign] == 0] * [1, 1, -1]])

    @cached_property
    def suits_exchanges(self) -> bool:
        """The only constraints are that each group takes one variable, or an assignment."""
        if not (self.is_two_valued and self.model.convex is None and self.groups.is_only_constraint):
            return False
        return self.suits_tabu or len(self.groups.least) <= _MOST_LARGE_GROUPS

    @cached_property
    def packing(self) -> Packing | None:
        return packing_of(self.model, self.groups) if self.is_two_valued and self.model.convex is None else None

    @cached_property
    def suits_spins(self) -> bool:
        """Many two-valued variables under a few linear rows, which are no groups or conflicts."""
        model = self.model
        is_plain = self.is_two_valued and model.convex is None and not model.rows.is_quadratic.any()
        fits = is_plain and len(model.rows) <= _MOST_SPIN_ROWS and model.size >= _FEWEST_SPINS
        return fits and not self.suits_exchanges and self.packing is None

    @cached_property
    def has_fast_moves(self) -> bool:
        """Does a search apply whose moves are cheaper than ejection chains?"""
        return self.suits_tabu or self.suits_exchanges or self.packing is not None

    @cached_property
    def has_general_rows(self) -> bool:
        """No heuristic is made for just this kind of constraints."""
        return not (self.suits_exchanges or self.suits_spins) and self.packing is None

    @cached_property
    def relies_on_spins(self) -> bool:
        return self.suits_spins and not self.suits_tabu

    @cached_property
    def spins(self) -> SpinModel:
        return spin_model(self.model)

    def inside(self, x: Array) -> Array:
        """A finite point of the box, whatever x holds."""
        return np.clip(np.where(np.isfinite(x), x, self.centre), self.arrays.box.lower, self.arrays.box.upper)

    def rounded(self, guide: Array) -> Array:
        """The nearest point of the box with discrete values, which keeps the cardinality and assignment rows."""
        return self.groups.rounded(self.model, self.inside(guide))

    def random_point(self, rng: np.random.Generator) -> Array:
        """A random point of the box. A wide box says little of the scale, so the radius is drawn log-uniformly."""
        box = self.arrays.box
        widths = box.upper - box.lower
        widest = float(widths[widths < FAR / 2].max(initial=0))
        radius = (1 + np.abs(self.centre)) * 2 ** rng.uniform(0, max(np.log2(1 + widest), _START_OCTAVES))
        radius = np.where(self.model.two_valued, np.inf, radius)
        return rng.uniform(np.maximum(box.lower, self.centre - radius), np.minimum(box.upper, self.centre + radius))
