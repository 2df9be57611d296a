"""Max-cut as the textbook MIP, with one variable an edge. The solver finds the quadratic problem inside it."""

import networkx as nx
import pyomo.environ as pyo

import pyomo_sdqp

graph = nx.gnp_random_graph(50, 0.5, seed=1)
edges = list(graph.edges)

model = pyo.ConcreteModel()
model.side = pyo.Var(graph.nodes, domain=pyo.Binary)
model.is_cut = pyo.Var(edges, domain=pyo.Binary)
model.one_inside = pyo.Constraint(edges, rule=lambda m, i, j: m.is_cut[i, j] <= m.side[i] + m.side[j])
model.one_outside = pyo.Constraint(edges, rule=lambda m, i, j: m.is_cut[i, j] <= 2 - m.side[i] - m.side[j])
model.cut = pyo.Objective(expr=sum(model.is_cut.values()), sense=pyo.maximize)

explanation = pyomo_sdqp.explain(model)
print(explanation)
assert explanation.guarantee == "goemans-williamson"

results = pyo.SolverFactory("sdqp").solve(model, options={"prove": True})

cut = nx.cut_size(graph, [i for i in graph if model.side[i].value == 1])
print(f"\n{results.solver.termination_condition}: {cut} edges are cut")
assert cut == pyo.value(model.cut) == results.problem.upper_bound
