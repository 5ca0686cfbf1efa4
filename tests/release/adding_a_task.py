from dataclasses import dataclass

import numpy as np
import polars as pl

from flowbatch.api.running import run_task
from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.tables.batch import Task, Work
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.genes import read_genes
from flowbatch.tasks.kept import solutions_of
from flowbatch.tasks.options import require_flow


@dataclass(frozen=True)
class Widest(Task):
    name = "widest"

    def accept(self, schemas):
        require_flow(schemas)

    def run(self, batch, stop):
        genes = read_genes(batch, "balanced")  # Marks the invalid genes.
        zeros = np.zeros(len(genes), np.int64)
        found = solutions_of(greedy_paths(genes.graphs, genes.valid, zeros[:0], zeros))
        is_first = np.diff(found.paths.gene[: found.paths.size], prepend=-1) > 0
        answers = Answers(genes)
        answers.keep(*found.where(is_first))
        answers.status[genes.valid] = Status.COMPLETE
        return Work(lambda: answers.tables(answers.listing()))


edges = pl.DataFrame({"gene": "g", "src": [1, 1], "dst": [2, 3], "flow": [2, 5]})
assert run_task(Widest(), edges).paths["nodes"].to_list() == [[1, 3]]
