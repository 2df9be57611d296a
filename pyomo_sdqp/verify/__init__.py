"""The code that must be right for a bound, `infeasible` or `unbounded` to be true.

Its inputs (points, multipliers, orders, directions) are suggestions: a poor one gives a weak bound, never a false one.
Sums in floats have their rounding charged to the bound, and rays are checked in fractions. Presolve's reductions, the
validity of cuts, enumeration and the tree's bookkeeping are exact in their own right, and are not checked again here.
"""
