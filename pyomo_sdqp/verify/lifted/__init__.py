"""The semidefinite relaxation of a model with constraints, and its bound from any multipliers."""
