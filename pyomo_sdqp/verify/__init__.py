"""Proofs: bounds from suggested multipliers, with every rounding charged, and rays in exact arithmetic."""
