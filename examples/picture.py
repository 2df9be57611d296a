"""Draw a run: python picture.py [FILE]. Needs the extra [plot]."""

import sys

import networkx as nx

import pyomo_sdqp.plot

result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(nx.karate_club_graph()))
pyomo_sdqp.plot.save(result, sys.argv[1] if len(sys.argv) > 1 else "run.png")
