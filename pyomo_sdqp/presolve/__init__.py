"""Presolve and postsolve in exact arithmetic, bound propagation, and OBBT."""
