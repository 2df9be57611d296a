"""The nodes of the tree for problems with rows on x."""
