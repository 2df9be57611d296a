"""Prove the best cut of a dense graph of 80 nodes."""

import networkx as nx

import pyomo_sdqp

graph = nx.gnp_random_graph(80, 0.5, seed=1)
result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(graph), prove=True, tee=True)

side = [node for node, value in result.values.items() if value > 0]
assert result.status == "optimal"
assert nx.cut_size(graph, side) == result.bound
