"""Improving a feasible point."""
