"""Branch and cut on sparse graphs of spins, bounded by odd cycles. See docs/method.md."""
