"""The portfolio of least variance that earns a given return with at most 4 of 20 assets."""

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp  # noqa: F401  (registers the solver)

rng = np.random.default_rng(0)
assets = range(20)
returns = 1 + rng.normal(0, 2, (120, 1)) * rng.random(len(assets)) + rng.normal(0, 4, (120, len(assets)))  # percent
mean = returns.mean(axis=0)
covariance = np.cov(returns, rowvar=False)

model = pyo.ConcreteModel()
model.rel_tol = pyo.Var(assets, bounds=(0, 1))
model.held = pyo.Var(assets, domain=pyo.Binary)
model.invested = pyo.Constraint(expr=sum(model.rel_tol.values()) == 1)
model.earns = pyo.Constraint(expr=sum(mean[i] * model.rel_tol[i] for i in assets) >= 1.2)
model.only_if_held = pyo.Constraint(assets, rule=lambda m, i: m.rel_tol[i] <= m.held[i])
model.few = pyo.Constraint(expr=sum(model.held.values()) <= 4)
model.variance = pyo.Objective(
    expr=sum(covariance[i, j] * model.rel_tol[i] * model.rel_tol[j] for i in assets for j in assets)
)

results = pyo.SolverFactory("sdqp").solve(model, options={"prove": True, "rel_gap": 1e-4})

shares = {i: round(model.rel_tol[i].value, 3) for i in assets if model.held[i].value == 1}
print(results.solver.termination_condition, f"variance {pyo.value(model.variance):.4f}, shares {shares}")
assert len(shares) <= 4
assert pyo.check_optimal_termination(results)
