"""The bound of a semidefinite program with a bounded diagonal, from a dual point that is shown feasible."""
