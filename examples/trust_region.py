"""A trust-region step: minimise an indefinite quadratic model inside a ball."""

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp  # noqa: F401  (registers the solver)

rng = np.random.default_rng(0)
size, radius = 40, 2.0
hessian, gradient = rng.standard_normal((size, size)), rng.standard_normal(size)
hessian += hessian.T

model = pyo.ConcreteModel()
model.step = pyo.Var(range(size))
step = np.array(list(model.step.values()))
model.ball = pyo.Constraint(expr=step @ step <= radius**2)
model.change = pyo.Objective(expr=step @ (hessian @ step) / 2 + gradient @ step)

results = pyo.SolverFactory("sdqp").solve(model)
print(results.solver.termination_condition, pyo.value(model.change))

# The classical test of a global minimum: (H + λI)p = −g, with H + λI positive semidefinite.
p = np.array([variable.value for variable in step])
multiplier = -(hessian @ p + gradient) @ p / radius**2
assert np.allclose(hessian @ p + multiplier * p, -gradient, atol=1e-2)
assert np.linalg.eigvalsh(hessian)[0] + multiplier > 0
