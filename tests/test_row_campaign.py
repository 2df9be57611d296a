"""A quick part of `python -m campaign --rows`, with checks of its truth and of its judge."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from tame_models import tame_model

from campaign.judge import Answer
from campaign.row_judge import FAMILIES, judge_rows, row_fault
from campaign.row_models import Row, RowModel
from campaign.row_truth import find_row_truth


def test_no_promise_is_broken():
    verdicts = {seed: judge_rows(seed) for seed in range(2 * len(FAMILIES))}
    assert not {seed: fault for seed, (_, fault) in verdicts.items() if fault}
    assert sum(status in ("optimal", "infeasible", "unbounded") for status, _ in verdicts.values()) >= len(FAMILIES)


def by_scip(model):
    import pyscipopt

    scip, x = pyscipopt.Model(), []
    scip.hideOutput()
    scip.setParams({"limits/time": 1, "numerics/feastol": 1e-8})
    for low, high, two, whole in zip(model.lower, model.upper, model.two_valued, model.integer, strict=True):
        x.append(scip.addVar(lb=max(low, -1e20), ub=min(high, 1e20), vtype="I" if whole else "C"))
        if two:
            scip.addCons(x[-1] == low + (high - low) * scip.addVar(vtype="B"))
    for row in model.all_rows():
        body = sum(math.prod((x[i] for i in term), start=a) for term, a in row.terms.items())
        scip.addCons(max(row.low, -1e20) <= (body <= min(row.high, 1e20)))
    level, every = scip.addVar(lb=None), range(model.size)
    scip.addCons(level == sum(x[i] * (model.c[i] + sum(model.q[i][j] * x[j] for j in every)) for i in every))
    scip.setObjective(level + model.constant, f"{model.sense}imize")
    scip.optimize()
    return scip.getStatus(), scip.getObjVal() if scip.getNSols() else None


def compare_with_scip(family, seed):
    """Whether there was anything to compare."""
    model = tame_model(family, seed)
    truth, sense = find_row_truth(model), 1 if model.sense == "max" else -1
    if truth.unbounded or not truth.complete:  # in a box, then, the truth must be attainable
        model.lower, model.upper = np.maximum(model.lower, -2e3).tolist(), np.minimum(model.upper, 2e3).tolist()
        truth = find_row_truth(model)
    status, found = by_scip(model)
    if status not in ("optimal", "infeasible"):
        return False
    if truth.best is None:
        assert found is None or not truth.complete or family in ROUNDED, (family, seed)
        return truth.complete
    assert found is not None, (family, seed)
    lead, slack = sense * found - float(truth.best), 1e-5 * max(1, abs(found))
    assert lead >= -slack and (lead <= slack or not truth.complete or family in ROUNDED), (family, seed)
    return True


ROUNDED = ("decimals", "redundant")  # their equalities may miss each other by a rounding, which SCIP forgives


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 30), marks=pytest.mark.long)])
def test_scip_agrees_with_the_truth(seeds):
    pytest.importorskip("pyscipopt")
    compared = [compare_with_scip(family, seed) for family in FAMILIES for seed in seeds]
    assert sum(compared) >= 0.9 * len(compared)


def two_binaries(row):
    model = RowModel.empty()
    for _ in range(2):
        model.c[model.add_variable(0, 1, two_valued=True)] = 1.0
    model.constraints.append(row)
    return model


@pytest.mark.parametrize(
    ("row", "best"),
    [
        (Row({(0,): 0.1, (1,): 0.2}, high=0.3), 2),
        (Row({(0,): 0.1, (1,): 0.2}, high=0.3 - 1e-12), 1),
        (Row({(0,): 1e13, (1,): 1e13}, high=2e13 - 1), 1),
        (Row({(0,): 2.0, (0, 1): 2.0}, 1.0, 1.0), None),
    ],
)
def test_the_truth_admits_what_the_promise_does(row, best):
    assert find_row_truth(two_binaries(row)).best == best


def test_the_truth_sees_a_ray_and_a_wide_integer():
    model = RowModel.empty()
    model.c[model.add_variable(0, math.inf, integer=True)] = 1.0
    assert find_row_truth(model).unbounded
    model.q[0][0] = -1 / 2001
    truth = find_row_truth(model)
    assert not truth.unbounded and truth.best == max(k + Fraction(-1 / 2001) * k * k for k in range(3000))


@pytest.mark.parametrize(
    "change",
    [
        {"bound": 2 - 2**-50, "gap": 2**-51},
        {"status": "infeasible"},
        {"status": "unbounded"},
        {"x": [0.0, 1e-6, 0.0], "objective": 1e-6, "status": "feasible", "gap": (2 - 1e-6) / 2},
        {"x": [1.0, 1.0, 0.5]},
        {"x": [1.0, 0.5, 0.0], "objective": 1.5, "gap": 0.25},
    ],
)
def test_the_judge_sees_a_false_answer(change):
    model = two_binaries(Row({(1,): 1.0, (0,): -1e9}, high=0.0))
    model.two_valued[1] = False
    model.add_variable(0, 5, integer=True)
    given, truth = Answer("optimal", [1.0, 1.0, 0.0], 2.0, 2.0, 0.0, ""), find_row_truth(model)
    assert row_fault(model, {}, given, truth) is None
    assert row_fault(model, {}, replace(given, **change), truth) is not None
