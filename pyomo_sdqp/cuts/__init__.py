"""Separators, and the pool that keeps their cuts."""
