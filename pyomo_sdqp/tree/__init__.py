"""Branch and cut: the queue of nodes, their tasks, and what is done at a node."""
