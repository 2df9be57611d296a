"""One adapter for each outside solver. Their answers are suggestions, which the caller checks."""
