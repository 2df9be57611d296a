"""The linear or convex relaxation of a model, and its bound from any point and multipliers."""
