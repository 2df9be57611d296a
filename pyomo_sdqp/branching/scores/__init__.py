"""Scores that rank the candidates for a branch."""
