"""Nonnegative PCA: the direction of greatest variance among those with no negative loading."""

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp  # noqa: F401  (registers the solver)

rng = np.random.default_rng(0)
features = range(25)
covariance = np.cov(rng.standard_normal((60, len(features))), rowvar=False)

model = pyo.ConcreteModel()
model.loading = pyo.Var(features, domain=pyo.NonNegativeReals)
model.unit = pyo.Constraint(expr=sum(model.loading[i] ** 2 for i in features) == 1)
model.variance = pyo.Objective(
    expr=sum(covariance[i, j] * model.loading[i] * model.loading[j] for i in features for j in features),
    sense=pyo.maximize,
)

results = pyo.SolverFactory("sdqp").solve(model, options={"prove": True})
print(results.solver.termination_condition, pyo.value(model.variance))
print("features in use:", [i for i in features if model.loading[i].value > 1e-6])
assert covariance.diagonal().max() < pyo.value(model.variance) < np.linalg.eigvalsh(covariance)[-1]
