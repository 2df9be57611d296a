"""The relaxations that bound a node of a model, one a file."""
