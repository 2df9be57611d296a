"""Primal heuristics: whatever looks for good feasible points."""
