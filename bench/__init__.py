"""Benchmarks against other tools, and the experiments of the papers."""
