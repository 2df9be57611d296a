"""Outer approximation: tangents of squares, with their perspectives, and of convex constraints and cones."""

from ...model.model import Model
from ...runtime.components import component
from ...verify.convex.tangents import tangent_cuts
from ...verify.linear.form import Cuts
from ...verify.linear.squares import write_tangents
from ...verify.linear.writer import written
from .separation import Separation


def _has_squares(model: Model) -> bool:
    return bool(model.objective.q.diagonal().any() or len(model.rows.row))


@component("separator", "square_tangent", _has_squares)
def on_squares(separation: Separation) -> Cuts | None:
    bounder = separation.lp.bounder
    if not len(bounder.squares):
        return None
    writer = separation.writer(len(bounder.squares), 3 * len(bounder.squares))
    write_tangents(writer, bounder.squares, bounder.form.integer)
    return written(writer)


@component("separator", "outer_approximation", lambda model: len(model.rows.row) > 0)
def on_convex_rows(separation: Separation) -> Cuts | None:
    lp = separation.lp
    if not lp.bounder.has_joint_rows:
        return None
    slopes, high = tangent_cuts(lp.bounder.convex, lp.z, lp.lower, lp.upper)
    return Cuts.of(slopes, high) if len(high) else None
