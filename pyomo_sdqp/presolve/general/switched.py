"""The linearised product of a two-valued variable b and a bounded one x.

For each value of b, the auxiliary's rows and bounds are lines in x. If one of them is the tightest on the side that the
objective presses on, over all of x's range, and crosses none of the others, the auxiliary lies on that line.
"""

from ...rows import Exact
from .auxiliaries import Auxiliary, auxiliary, may_add_products
from .conflicts import ends
from .model import Model
from .numbers import between, is_finite, is_whole, quotient
from .substitution import eliminate
from .terms import Formula, ordered

Line = tuple[Exact, Exact]  # a constant and a slope


def apply(model: Model) -> None:
    found = [own for i in model.fresh_variables(apply) if not model.two[i] and (own := auxiliary(model, i))]
    found = [own for own in found if not all(model.two[j] for j in own.others)]
    if not found or not may_add_products(model, found):
        return
    for first_seen in sorted(found, key=lambda own: (-len(own.rows), -own.variable)):
        if not model.spend(len(first_seen.rows)):
            return
        own = auxiliary(model, first_seen.variable)
        if own is not None and len(own.others) == 2 and (formula := _best_value(model, own)) is not None:
            for row in own.rows:
                model.drop_row(row)
            eliminate(model, own.variable, formula)
            model.findings.of_variable("linearised products of a two-valued and a bounded variable", own.variable)


def _best_value(model: Model, own: Auxiliary) -> Formula | None:
    x, b = sorted(own.others, key=lambda j: model.two[j])
    pair = ordered(x, b)
    if own.products or x in model.blurred or any(key != pair for row in own.rows for key in row.products):
        return None
    pressure = model.objective.pressure(model.objective.cost(own.variable))
    off, on = ends(model, b)
    first, second = (_best_line(model, own, x, b, value, pressure or 1) for value in (off, on))
    if first is None or second is None:
        return None
    if model.whole[own.variable] and not (model.whole[x] and all(map(is_whole, first + second))):
        return None
    on_b, on_both = (quotient(second[k] - first[k], on - off) for k in (0, 1))
    linear = {j: a for j, a in ((b, on_b), (x, first[1] - on_both * off)) if a}
    return Formula(first[0] - on_b * off, linear, {pair: on_both} if on_both else {})


def _best_line(model: Model, own: Auxiliary, x: int, b: int, value: Exact, pressure: int) -> Line | None:
    y = own.variable
    limits = [(model.lower[y], model.upper[y], 0)]
    for row in own.rows:
        known = row.linear.get(b, 0) * value
        slope = row.linear.get(x, 0) + row.products.get(ordered(x, b), 0) * value
        limits.append((*between(row.low - known, row.high - known, row.linear[y]), quotient(-slope, row.linear[y])))
    floors = [(low, slope) for low, _, slope in limits if is_finite(low)]
    ceilings = [(high, slope) for _, high, slope in limits if is_finite(high)]
    reach = ends(model, x)
    for line in ceilings if pressure > 0 else floors:
        if all(_is_below(other, line, reach) for other in floors) and all(
            _is_below(line, other, reach) for other in ceilings
        ):
            return line
    return None


def _is_below(first: Line, second: Line, reach: tuple[Exact, Exact]) -> bool:
    slope = first[1] - second[1]
    return bool(first[0] - second[0] + (slope * reach[slope > 0] if slope else 0) <= 0)
