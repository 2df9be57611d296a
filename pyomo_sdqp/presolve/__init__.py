"""Presolve and postsolve in exact arithmetic, bound propagation, and OBBT.

`chain` loads a Model into an ExactModel, centres it, runs the presolvers of `reductions/`, and restates what is left.
`graph/` presolves problems on spins alone. `propagation`, `obbt` and `big_m` work on a Model after presolve.
"""
