"""From a Problem to the standard form: shifts, presolve, signed graphs and guarantees."""
