"""The odd-cycle LP of a graph of spins, with its separators."""
