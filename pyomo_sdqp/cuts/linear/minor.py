"""Cuts from the 3 × 3 minors of the semidefinite condition, where two squares and their product are all in the LP."""

from ...runtime.components import component
from ...verify.linear.form import Cuts
from ...verify.linear.squares import write_minors
from .separation import Separation


@component("separator", "minor", lambda model: bool(model.in_products.any()), priority=10)
def on_minors(separation: Separation) -> Cuts | None:
    minors = separation.lp.bounder.minors
    if not len(minors):
        return None
    write_minors(writer := separation.writer(), minors)
    return separation.deepest(writer, 5 * len(minors))
