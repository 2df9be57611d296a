"""Relaxations of problems with rows on x, and their certificates."""
