"""Cuts for mixed-integer linear models, from the simplex basis at the root."""
