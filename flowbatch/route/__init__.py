"""The one route of a batch: read, transform, solve, select, verify, write."""
