"""python -m campaign.decimal_twins [COUNT [FIRST SEED]]

A model with whole data has an exact optimum. Its twin has each constraint times a decimal, and sums of its equalities
worked out in floats, so it differs only by the rounding of its data. Promise 6 says that the answer stays.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from .judge import answer
from .row_families import RowDraw
from .row_judge import point_fault
from .row_models import Row, RowModel
from .row_truth import find_row_truth

_DECIMALS = (0.1, 0.3, 0.7, 0.01, 1.1, -0.1, 1 / 3, 0.1e9, 0.3e-9)
_NEAR = 1e-5  # of the objective's size: what the tolerance for points may move the optimum by


def whole_model(seed: int) -> RowModel:
    """With many equalities, since those are what rounding makes contradictory."""
    d = RowDraw(seed)
    d.style, d.spread = "whole", 0
    model = d.start((d.count(0, 2), ("binary", "small")), (d.count(2, 3), ("plain", "plain", "unit", "free")))
    model.lower, model.upper = [max(a, -2000) for a in model.lower], [min(b, 2000) for b in model.upper]
    for _ in range(d.count(1, 3)):
        model.constraints.append(d.through(model, {(i,): 8 * d.plain() for i in d.some(model.size)}, equal=0.7))
    if d.chance(0.3):  # a vertex where more rows meet than it needs, so that rounding may leave it out
        i = model.size - 1
        model.upper[i] = max(model.samples[0][i], model.lower[i])
    model.c = [d.plain() for _ in model.c]
    for i in d.some(model.size, 0) if d.chance(0.4) else ():
        model.q[i][d.count(0, model.size - 1)] = d.plain()
    return model


def twin_of(model: RowModel, seed: int) -> RowModel:
    d = RowDraw(seed + 2**32)
    rows = [row.times(d.pick(1, *_DECIMALS)) for row in model.constraints]
    equalities = [row for row in model.constraints if row.low == row.high]
    for _ in range(d.count(0, 2) if equalities else 0):
        parts = [d.pick(*equalities).times(d.pick(*_DECIMALS[:7])) for _ in range(d.count(1, 2))]
        terms = {term: sum(part.terms.get(term, 0) for part in parts) for part in parts for term in part.terms}
        side = sum(part.low for part in parts)
        if max(map(abs, terms.values())) > 1e-9:
            terms = {term: a for term, a in terms.items() if a}
            rows += d.pick([Row(terms, side, side)], [Row(terms, side), Row(terms, high=side)], [Row(terms, side)])
    return replace(model, constraints=[rows[k] for k in d.rng.permutation(len(rows))])


def judge_twin(seed: int) -> str | None:
    """What is wrong, if anything is."""
    model = whole_model(seed)
    twin, truth = twin_of(model, seed), find_row_truth(model)
    best = float(truth.best) * (1 if model.sense == "max" else -1)
    try:
        given = answer(twin, {})
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    if given.status != "optimal":
        return f"{given.status}, where the whole model's optimum is {best!r}: {given.message}"
    if abs(given.objective - best) > _NEAR * max(1, abs(best), *map(abs, given.x)):
        return f"the optimum is {given.objective!r}, and the whole model's is {best!r}"
    return point_fault(twin, given.x)


def main(count: int = 2000, first: int = 0) -> int:
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:
        verdicts = zip(seeds, pool.map(judge_twin, seeds, chunksize=10), strict=True)
        faults = [f"seed {seed}: {wrong}" for seed, wrong in verdicts if wrong]
    print(*faults, f"{len(faults)} faults in {count} twins", sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
