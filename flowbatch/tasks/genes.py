"""Names of release 0.1.0, for tasks that were written against it. See `route/read.py`."""

from typing import Any

from flowbatch.route.problem import Problem
from flowbatch.route.read import Reading, read_problem
from flowbatch.tables.batch import Batch


class Genes(Problem):
    """A `Problem` that has the fields of its `source` too."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.source, name)


def read_genes(batch: Batch, reading: Reading) -> Genes:
    """Validate a batch and turn it into graphs."""
    return Genes(**vars(read_problem(batch, reading)))
