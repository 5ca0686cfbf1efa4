"""Decomposition into the fewest paths: contraction, heuristics, bounds and the exact search."""
