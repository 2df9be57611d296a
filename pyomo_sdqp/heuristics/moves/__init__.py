"""Compiled local search under constraints, by moves of single variables."""
