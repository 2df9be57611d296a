"""From a Problem to a small, well-scaled (QP)', and back."""
