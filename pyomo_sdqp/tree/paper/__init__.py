"""The nodes of the paper's class."""
