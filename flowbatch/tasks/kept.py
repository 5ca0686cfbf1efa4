"""Names of release 0.1.0, for tasks that were written against it. See `route/solutions.py`."""

from flowbatch.route.solutions import Solutions, offsets_of, solutions_of

__all__ = ["Solutions", "offsets_of", "solutions_of"]
