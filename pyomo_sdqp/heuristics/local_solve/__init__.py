"""From a point to a local optimum: nonlinear solves for the continuous variables, and unit steps for integers."""
