"""Which variables of a model enter Z, and what else all the nodes of one tree share."""

from functools import cached_property

import numpy as np

from ...model.conflicts import find_conflicts
from ...model.model import Model
from ...runtime.arrays import Array, Sparse, with_data

_FEW_SWITCHES = 40  # so many discrete variables that appear only linearly may always enter Z
_DENSE_SIZE = 2000


class Layout:
    """Variables in products are lifted. So are discrete ones that appear only linearly, while they are few, or if
    conflicts are all that there is to lift. The others stay outside Z.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        free = model.lower < model.upper
        self.conflicts = find_conflicts(model, model.lower, model.upper)
        in_products = model.in_products & free
        switches = model.discrete & free & ~in_products
        in_conflicts = np.bincount(self.conflicts.ravel() // 2, minlength=model.size) > 0
        if switches.sum() > max(_FEW_SWITCHES, in_products.sum()):
            switches &= in_conflicts & (len(self.conflicts) >= 2 * switches.sum())
        self.lifted = in_products | switches

    @cached_property
    def orientation(self) -> Array:
        """−1 for a variable whose conflicts are mostly at its lower end. At t = 1, ADMM has them as zero entries."""
        at_end = np.bincount(self.conflicts.ravel(), minlength=2 * self.model.size)
        return np.where(at_end[::2] > at_end[1::2], -1.0, 1.0)

    @cached_property
    def is_conflict(self) -> Array:
        """Rows that say no more than a conflict does, once the box has been tightened by them."""
        model, rows = self.model, self.model.rows
        on_two_spins = (rows.lengths == 2) & ~rows.is_quadratic & ~rows.uses(~(model.two_valued & self.lifted))
        return np.asarray(on_two_spins & model.whole_rows & (np.isinf(rows.low) | np.isinf(rows.high)))

    @cached_property
    def objective_pattern(self) -> Sparse:
        q = self.model.objective.q
        return with_data(q, np.ones(q.nnz))

    @cached_property
    def _dense_objective(self) -> Array:
        return np.asarray(self.model.objective.q.toarray())

    def objective_block(self, variables: Array) -> Array:
        if self.model.size <= _DENSE_SIZE:
            return self._dense_objective[np.ix_(variables, variables)]
        return np.asarray(self.model.objective.q[variables][:, variables].toarray())
