"""Branch and cut on spins alone, as in max-cut: by (R) with cuts, by odd cycles, or by elimination."""
