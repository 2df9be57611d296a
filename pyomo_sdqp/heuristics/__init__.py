"""Primal heuristics: whatever looks for good feasible points.

A new heuristic is one new file in this folder: see `interface`. The folders inside it hold the drivers that call the
heuristics (`multistart` for a Model, `magnitudes.polish` for the paper's Form), and the kernels.
"""
