"""Amplitudes for antennas that send in phase, under a power budget for each site and a cap on each antenna.

Every product term is a gain, so the solver's guarantee is `exact`.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp  # noqa: F401  (registers the solver)

sites, per_site, receivers = 6, 8, 4
gain = np.random.default_rng(0).rayleigh(size=(receivers, sites, per_site))

model = pyo.ConcreteModel()
model.amplitude = pyo.Var(range(sites), range(per_site), bounds=(0, 1))
model.budget = pyo.Constraint(range(sites), rule=lambda m, s: sum(a**2 for a in m.amplitude[s, :]) <= 2 + s / 2)
model.received = pyo.Objective(
    expr=sum(sum(gain[r][key] * a for key, a in model.amplitude.items()) ** 2 for r in range(receivers)),
    sense=pyo.maximize,
)

print(pyomo_sdqp.explain(model))
results = pyo.SolverFactory("sdqp").solve(model)
print(results.solver.termination_condition, pyo.value(model.received))
assert (results.solver.guarantee, results.solver.termination_condition) == ("exact", "optimal")
