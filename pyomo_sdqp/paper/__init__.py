"""S. Zhang, "Quadratic maximization and semidefinite relaxation": its problem, relaxations, rounding and theorems.

    In the paper                                   Here
    §2  (QP), and §5 (QP)' with S₊ and S₋          form.Form; the set F is a SquareSet
    §2  linear terms, by one more variable x₀      presolve.lift.lift
    §2  (R), and §5 (R)'                           relaxation; engines.relax solves them
    §2  (SP), and Theorem 2.1: v(QP) = v(SP)       hyperplanes.expected_value
    §2  the rounding x = dσ                        hyperplanes.round_vectors; points repairs the signs for (QP)'
    §2  Nesterov's ratio 2/π, for Q ⪰ 0            theorems.classify, as "nesterov"
    §3  Theorem 3.1: (R) is exact if qᵢⱼ ≥ 0       theorems.classify, as "exact"
    §3  Corollary 3.1: that case is polynomial     exact_class.magnitudes
    §4  Theorem 4.1: the ratio 0.87856             theorems.classify, as "goemans-williamson"
    §4  Theorem 4.2: both, after switching signs   theorems.classify, with σ from model.signs.colour_matrix
    §5  Theorems 5.1 and 5.2, for (QP)'            theorems.classify and theorems._with_sign_constraints

A solve goes: lift → presolve → classify → relax → round. The paper's x is called y here, since x is the user's point.
as_model and lattice are not from the paper: they serve the branch and cut that closes the gap which rounding leaves.
"""
