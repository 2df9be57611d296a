"""The internal model, its views, and the test of a point's feasibility."""
