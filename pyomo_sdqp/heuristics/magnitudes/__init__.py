"""Local search on the magnitudes of the paper's class."""
