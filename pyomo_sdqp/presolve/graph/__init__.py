"""Presolve for a graph of spins, as in max-cut. Each reduction keeps the optimum, and has a postsolve step."""
