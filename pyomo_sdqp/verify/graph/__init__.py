"""Bounds for a graph of spins: from duals of odd-cycle inequalities, and by dynamic programming."""
