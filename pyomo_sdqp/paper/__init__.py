"""Zhang's class: the problem (QP)', its relaxations (R) and (R)', the rounding, and the theorems."""
