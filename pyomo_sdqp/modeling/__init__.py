"""The only code that imports Pyomo: detection, the transformation and the solvers."""
