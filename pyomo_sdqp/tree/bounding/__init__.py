"""The relaxations that bound a node of a model, one a file.

Each takes a NodeContext, and returns a RelaxationResult, or None if it does not suit the node.
"""
