"""Validation of datasets and results in Polars, sharing no code with the kernels."""
