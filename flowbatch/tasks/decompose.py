"""The `decompose` task, which sends each batch down the route that its input and options need."""

from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import ClassVar

import polars as pl

from flowbatch.tables.batch import Batch, Tables, Task, Work
from flowbatch.tasks.answers import Answers
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.finish import decomposition_tables
from flowbatch.tasks.fewest.plain import minimise, whole_weights
from flowbatch.tasks.fewest.stages import compile_stages_ahead
from flowbatch.tasks.genes import read_genes
from flowbatch.tasks.options import require_flow


@dataclass(frozen=True)
class Decompose(DecomposeOptions, Task):
    """Each gene's flow as weighted paths."""

    name: ClassVar[str] = "decompose"
    side_tables: ClassVar[tuple[str, ...]] = ("constraints",)

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        if self._is_noisy(schemas["edges"]):
            from flowbatch.tasks import noisy

            noisy.accept(self, schemas)
        else:
            require_flow(schemas)

    def run(self, batch: Batch, stop: Event) -> Work:
        # The other routes are imported late, so that a plain flow does not pay for their kernels.
        if self._is_noisy(batch.rows.schema):
            from flowbatch.tasks import noisy

            return noisy.run(self, batch, stop)
        compile_stages_ahead(self.method)
        if "constraints" in batch.side:
            from flowbatch.tasks import constrained

            return constrained.run(self, batch, stop)
        genes = read_genes(batch, "balanced")
        answers, whole = Answers(genes), whole_weights(genes, self)
        pending = minimise(answers, genes.valid, whole, self, stop)

        def finish() -> Tables:
            pending.commit()
            return decomposition_tables(answers, whole, self)

        return Work(finish, pending.jobs)

    def _is_noisy(self, edges: pl.Schema) -> bool:
        return self.noise is not None or "flow_min" in edges
