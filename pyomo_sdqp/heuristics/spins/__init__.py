"""Local search for max sᵀCs over spins s = ±1, with no constraints: max-cut, QUBO and Ising models."""
