"""Names of release 0.1.0, for tasks that were written against it. See `route/best.py`."""

from flowbatch.kernels.paths import Listing
from flowbatch.route import write
from flowbatch.route.best import Best
from flowbatch.route.problem import Problem, Status

__all__ = ["Answers", "Listing", "Status"]


class Answers(Best):
    """`Best`, with the functions of `route/write.py` as methods."""

    tables = write.result_tables
    gene_table = write.gene_table

    def __init__(self, genes: Problem) -> None:
        super().__init__(genes)
        self.genes = genes
