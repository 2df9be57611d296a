"""The LP of a node, which HiGHS solves from its parent's basis."""
