"""The 15 nodes of a graph that have the most edges among them, with a proof."""

import networkx as nx
import pyomo.environ as pyo

import pyomo_sdqp  # noqa: F401  (registers the solver)

graph = nx.gnp_random_graph(50, 0.4, seed=1)

model = pyo.ConcreteModel()
model.chosen = pyo.Var(graph.nodes, domain=pyo.Binary)
model.size = pyo.Constraint(expr=sum(model.chosen.values()) == 15)
model.edges = pyo.Objective(expr=sum(model.chosen[i] * model.chosen[j] for i, j in graph.edges), sense=pyo.maximize)

results = pyo.SolverFactory("sdqp").solve(model, options={"prove": True})

subgraph = graph.subgraph(i for i in graph if model.chosen[i].value == 1)
print(results.solver.termination_condition, f"{subgraph.number_of_edges()} edges among", sorted(subgraph))
assert len(subgraph) == 15
assert subgraph.number_of_edges() == results.problem.upper_bound
