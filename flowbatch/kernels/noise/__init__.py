"""Flows that are not exact: the nearest balanced flow, and paths that fit intervals or errors."""
