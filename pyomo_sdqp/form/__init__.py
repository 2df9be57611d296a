"""The paper's problem (QP)': a quadratic form, a convex set of squares, and signs."""
