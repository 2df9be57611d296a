"""The root node of a model with constraints: first points, OBBT, the relaxations, and local search."""
