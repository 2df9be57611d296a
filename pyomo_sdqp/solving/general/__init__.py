"""The stages of a solve for problems with rows on x."""
