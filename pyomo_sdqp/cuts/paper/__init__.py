"""Separators for the nodes of the paper's class."""
