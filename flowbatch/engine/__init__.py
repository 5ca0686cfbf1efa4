"""Partition, run, commit and resume. Knows no algorithm."""
