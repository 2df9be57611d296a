"""Local search on spins with no constraints."""
