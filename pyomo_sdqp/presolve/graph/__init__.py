"""Reductions of a graph of spins. Each keeps the optimum, and carries points back."""
