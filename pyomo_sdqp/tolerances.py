"""The tolerances that bear on a promise. Those that only steer a search are named beside their use.

A share is of the sizes of the terms in question. A count of roundings is in units of EPS = 2⁻⁵².
"""

# What counts as meeting a row.
ROW_SHARE = 1e-12  # a point that misses by less meets the row, unless all the data are whole
POINT_SHARE = 3e-13  # what our points keep to, in the box and in each row, so that the two together stay within that
PROMISED_ROW_SHARE = 5e-8  # of the largest coefficient or side of a row with continuous variables: half the promise
OWN_ROW_SHARE = 1e-9  # what our searches keep to in such a row, so that a point can still travel back through presolve
TRUSTED_POINT_SHARE = 1e-8  # for a point that passed the test above elsewhere, and has only travelled
BIG_M_SHARE = 1e-4  # of a row's smallest coefficient: the most tolerance that a big M earns among discrete variables
TOUCHING = 1e-12  # ends that cross by less, relatively, still leave a point
FIXED_VALUE_SLACK = 1e-7  # a variable may be fixed this far outside its set, as another solver would leave it

# What a model is taken to mean.
CANCELLED = 1e-15  # what is left of 0.1 + 0.2 − 0.3 in a row is meant to be nothing
POWER_MATCH = 1e-14  # an exponent this near a small fraction is that fraction

# What rounding may have done. Each is charged to the bound, or widens what a bound must cover.
SHIFT_ROUNDINGS = 3  # of an objective's coefficient that is a product of a few numbers
SCALING_ROUNDINGS = 2
ROW_ROUNDINGS = 12  # of a row's numbers, beside its slack
ROOT_ROUNDINGS = 16  # of the quadratic formula
PINNED_ROUNDINGS = 32  # a square that a row leaves less room than this counts as fixed
TANGENT_ROUNDINGS = 64  # of a convex row's value and slope
CURVED_SIDE_SHARE = 1e-14  # of a side that went through a root, a logarithm or an exponential
NODE_SHARE = 1e-13  # of a row or a slope that was moved to a node's middle
CONCAVE_SHARE = 1e-12  # of each gain in the bound from concavity
CURVATURE_SHARE = 1e-12  # of a curvature that bounds free variables
RADIUS_SHARE = 1e-9  # of the sums behind a derived bound on a variable
LATTICE_STEP_SHARE = 1e-9  # a bound this near the next attainable value is not lowered past it

# How clear a contradiction or a ray must be before it is called a proof.
FARKAS_SHARE = 1e-11
FLOOR_MARGIN = 1e-6  # under the least possible value, in the form's units
RAY_SHARE = 1e-11  # of the terms that a ray's gain comes from, unless the data are whole
RECESSION_WOBBLE = 1e-11  # directions this near a ray must keep the convex rows too

# The chance of a false Lanczos test: in all the tests of the root together, and in one node of the tree.
ROOT_RISK = 5e-10
NODE_RISK = 1e-17

# What is reported.
DEFAULT_GAP_SHARE = 1e-6  # of the smallest coefficient, so that a large penalty can't hide the terms that matter
FLOAT_VALUE_SHARE_PER_TERM = 1e-15  # an objective is evaluated in floats if its error is known to be under this
FLOAT_VALUE_SHARE = 1e-9  # and under this

# The hypotheses of the guarantees. The ratio itself is checked on the returned point with no tolerance.
NONNEGATIVE_SHARE = 1e-13
SEMIDEFINITE_SHARE = 1e-8  # at most; small forms get only a factorisation's rounding
