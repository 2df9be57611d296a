"""SDPLIB's mcp* and qpG11 as the quadratic models that they relax."""

import re

import pyomo.environ as pyo


def model_from_sdpa(path):
    """Constraint i fixes Y[i, i] = 1, or with a slack in the same block bounds it by 1."""
    lines = [re.sub("[{},]", " ", line).split() for line in path.read_text().splitlines() if line[:1] not in '"*']
    size, order = int(lines[0][0]), int(lines[2][0])
    entries = [(int(i) - 1, int(j) - 1, float(v)) for matrix, _, i, j, v in filter(None, lines[4:]) if matrix == "0"]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size))
    model.unit = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] ** 2 == 1 if order == size else m.x[i] ** 2 <= 1)
    terms = (v * (1 if i == j else 2) * model.x[i] * model.x[j] for i, j, v in entries)
    model.obj = pyo.Objective(expr=sum(terms), sense=pyo.maximize)
    return model
