"""Local search for the paper's form (QP)', on the sizes of the variables as well as their signs."""
