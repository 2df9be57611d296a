"""From vectors to feasible points: hyperplanes and local search."""
