"""Benchmarks against peers: run `python -m benchmarks --help`."""
