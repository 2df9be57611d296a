"""The built-in heuristics for a Model, and the arrays and compiled steps that they share."""
