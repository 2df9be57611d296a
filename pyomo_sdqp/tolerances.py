"""The tolerances that bear on a promise. Those that only steer a search are named beside their use."""

# The chance of a false Lanczos test: in all the tests of the root together, and in one node of the tree.
ROOT_RISK = 5e-10
NODE_RISK = 1e-17
