"""A max-cut of 3,000 nodes, written as an ordinary Pyomo model."""

import networkx as nx
import pyomo.environ as pyo

import pyomo_sdqp  # noqa: F401  (registers the solver)

graph = nx.gnm_random_graph(3000, 15000, seed=1)

model = pyo.ConcreteModel()
model.side = pyo.Var(graph.nodes, domain=pyo.Binary)
model.cut = pyo.Objective(expr=sum((model.side[i] - model.side[j]) ** 2 for i, j in graph.edges), sense=pyo.maximize)

results = pyo.SolverFactory("sdqp").solve(model, tee=True)

cut = nx.cut_size(graph, [i for i in graph if model.side[i].value == 1])
print(f"\n{cut} edges are cut, and no cut has more than {results.problem.upper_bound:.0f}")
assert cut == results.problem.lower_bound >= results.solver.ratio * results.problem.upper_bound
