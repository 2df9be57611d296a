"""The class of Theorem 3.1, whose relaxation is exact and has a solution of rank one."""
