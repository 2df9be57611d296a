"""From the relaxation to feasible points, and what the paper guarantees of them."""
