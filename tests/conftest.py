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
