"""The `correct` task: a dataset with the nearest balanced flow."""

from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import ClassVar

import polars as pl

from flowbatch.tables.batch import Batch, Task, Work
from flowbatch.tasks.noisy.correction import correct_flows, require_measured
from flowbatch.tasks.options import check_number


@dataclass(frozen=True)
class Correct(Task):
    """See `flowbatch.correct`."""

    name: ClassVar[str] = "correct"
    side_tables: ClassVar[tuple[str, ...]] = ("nodes", "constraints", "truth")

    effort: float = 1.0

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0)

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        require_measured(schemas, "correct")

    def run(self, batch: Batch, stop: Event) -> Work:
        correction = correct_flows(batch, self.effort, stop)
        measured = batch.rows["flow"].cast(pl.Float64)
        tables = {
            "genes": correction.genes,
            "edges": correction.batch.keyed_rows().with_columns(measured=measured),
            **{name: batch.keyed_side(name) for name in batch.side},
        }
        return Work(lambda: tables)
