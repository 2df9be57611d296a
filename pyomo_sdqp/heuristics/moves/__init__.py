"""Compiled moves of single variables under constraints."""
