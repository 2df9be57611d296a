"""Presolve for problems with rows on x."""
