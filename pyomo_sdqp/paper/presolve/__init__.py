"""From a Problem to a small, well-scaled (QP)', and back: `lift` makes the form, and `chain` reduces it."""
