"""Cutting tables into bounded partitions of whole genes, whatever the order of their rows."""
