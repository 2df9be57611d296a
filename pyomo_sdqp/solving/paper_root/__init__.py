"""The root node in the paper's class: relax, round, polish and certify."""
