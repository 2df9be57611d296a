"""Primal heuristics: whatever looks for good feasible points.

A new heuristic is one new file in this folder: see `interface`. The built-in ones for a Model are in `moves`, and
`multistart` drives them and those in `neighbourhoods`. `magnitudes.polish` drives those for the paper's Form.
"""
