"""Engines for the semidefinite relaxation of a model with constraints."""
