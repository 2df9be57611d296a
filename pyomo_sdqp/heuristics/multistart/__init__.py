"""Rounds of heuristics from many starts, for models with constraints."""
