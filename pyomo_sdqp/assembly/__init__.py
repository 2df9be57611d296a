"""Sorting variables and quadratic rows, from a model or a file, into a Problem."""
