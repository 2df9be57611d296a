"""From a Problem to a small, well-scaled form, and back."""
