"""Local nonlinear solves for the continuous variables."""
