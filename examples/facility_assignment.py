"""Put eight facilities on a grid of sites, so that flow times distance is least: a quadratic assignment."""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp  # noqa: F401  (registers the solver)

places = np.array(list(itertools.product(range(2), range(4))))
distance = np.abs(places[:, None] - places).sum(axis=2)
flow = np.triu(np.random.default_rng(0).integers(6, size=(8, 8)), 1)
facilities = sites = range(8)

model = pyo.ConcreteModel()
model.at = pyo.Var(facilities, sites, domain=pyo.Binary)
model.placed = pyo.Constraint(facilities, rule=lambda m, f: sum(m.at[f, :]) == 1)
model.filled = pyo.Constraint(sites, rule=lambda m, s: sum(m.at[:, s]) == 1)
model.cost = pyo.Objective(
    expr=sum(flow[f, g] * distance[s, t] * model.at[f, s] * model.at[g, t] for f, s in model.at for g, t in model.at)
)

results = pyo.SolverFactory("sdqp").solve(model, options={"prove": True})

site_of = [s for f, s in model.at if model.at[f, s].value == 1]
print(results.solver.termination_condition, f"cost {pyo.value(model.cost):.0f}, sites {site_of}")
assert sorted(site_of) == list(sites)
assert (flow * distance[np.ix_(site_of, site_of)]).sum() == results.problem.lower_bound
