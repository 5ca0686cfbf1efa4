"""Simulated data, and measures of how near an answer is to the truth."""
