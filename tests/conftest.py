import csv
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The public instances by file name: their path, and their row of values.csv."""
    if not os.environ.get("SDQP_DATA"):
        pytest.skip("SDQP_DATA does not name the folder of public instances")
    folder = Path(os.environ["SDQP_DATA"])
    with open(folder / "values.csv") as table:
        return {Path(row["file"]).name: row | {"path": folder / row["file"]} for row in csv.DictReader(table)}


@pytest.fixture(autouse=True)
def a_contradicted_bound_raises(monkeypatch):
    """A user gets the status `error`, which a test that asks only for a true bound would let pass."""

    def reraise(problem, error, progress):
        raise error

    monkeypatch.setattr("pyomo_sdqp.solving.pipeline.report_contradicted", reraise)


@pytest.fixture(scope="session", autouse=True)
def nothing_compiles_after_the_warm_up():
    """Every solve in every test must make do with what `sdqp compile` leaves in the cache."""
    from pyomo_sdqp.runtime.jit import KERNELS
    from pyomo_sdqp.solving.warm_up import compile_kernels

    def signatures():
        return {(kernel.py_func.__qualname__, types) for kernel in KERNELS for types in kernel.signatures}

    compile_kernels()
    before = signatures()
    yield
    assert not signatures() - before, "add a solve that needs these to solving/warm_up.py"
