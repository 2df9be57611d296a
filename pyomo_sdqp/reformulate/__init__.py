"""Equivalent models that are better to relax or to branch on."""
