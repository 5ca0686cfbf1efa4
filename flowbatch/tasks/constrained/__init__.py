"""The fewest paths of a balanced flow that meet subpath constraints."""

from flowbatch.tasks.constrained.methods import run

__all__ = ["run"]
