"""Points that keep rows on x."""
