"""Semidefinite programs in the factored form Z = VVᵀ, after Burer and Monteiro."""
