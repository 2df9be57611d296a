"""The separators of a node's LP, one a file.

Each takes a Separation, and returns Cuts that hold on the node's box, or None. One of priority 0 runs at every node,
and the others where the tree can afford them.
"""
