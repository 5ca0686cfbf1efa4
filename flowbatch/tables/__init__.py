"""Schemas, datasets, batches and results."""
