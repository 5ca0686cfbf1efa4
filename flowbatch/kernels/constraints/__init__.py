"""Subpath constraints: which paths hold them, whether they can be met, and bridges for them."""
