import re
import shutil
import subprocess

import cvxpy as cp
import pyomo.environ as pyo
import pytest
from support import Q1, solve

from benchmarks.random_models import random_model
from pyomo_sdqp import Problem, UnsupportedModelError, write_sdpa


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP (Debian's coinor-csdp) is not installed")
@pytest.mark.parametrize("family", ["discrete", "separable", "mixed"])
def test_csdp_agrees(family, tmp_path):
    compared = 0
    for seed in range(50):
        model = random_model(seed, family)
        bound = solve(model, prove=False, tolerance=1e-6).solver.relaxation_bound
        if bound is None or any(row.body.polynomial_degree() not in (1, 2) for row in model.rows.values()):
            continue
        write_sdpa(model, tmp_path / "r.dat-s")
        log = subprocess.run(["csdp", "r.dat-s"], cwd=tmp_path, capture_output=True, text=True).stdout
        low, high = (float(re.search(rf"{side} objective value: (\S+)", log)[1]) for side in ("Primal", "Dual"))
        ours, slack = bound * (1 if model.obj.sense == pyo.maximize else -1), 1e-3 * max(1, abs(bound))
        # With some BLAS libraries CSDP gives up early on a model, and only brackets its value.
        assert low - slack <= ours <= high + slack, seed
        compared += high - low <= slack / 10
    assert compared >= 15


def test_convex_rows_are_refused_and_the_file_is_kept(tmp_path):
    (path := tmp_path / "r.dat-s").write_text("old")
    with pytest.raises(UnsupportedModelError, match="linear in the squares"):
        write_sdpa(Problem(Q1, convex=lambda u: [cp.sum(u**2) <= 1]), path)
    assert path.read_text() == "old"


def test_a_model_that_a_solve_refuses_is_refused_for_the_same_reason(tmp_path):
    with pytest.raises(UnsupportedModelError, match="the objective overflows"):
        write_sdpa(Problem([[1e200]], lower=0, upper=1e100), tmp_path / "r.dat-s")
