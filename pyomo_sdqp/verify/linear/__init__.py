"""The linear relaxation of a node, its safe bound, and the cuts that may be added to it."""
