"""RLT cuts in the LP: linear constraints times the bounds of the variables that they have products with."""

import numpy as np

from ...runtime.components import component
from ...verify.linear.form import Cuts
from ...verify.linear.rlt import write_rlt
from .separation import Separation


@component("separator", "linear_rlt", lambda model: bool(model.in_products.any() and len(model.rows)), priority=10)
def on_products(separation: Separation) -> Cuts | None:
    lp = separation.lp
    if not len(lp.bounder.rlt_pairs.rows):
        return None
    terms = write_rlt(writer := separation.writer(), lp.program, lp.bounder.rlt_pairs, np.full(len(lp.lower), -1))
    return separation.deepest(writer, terms)
