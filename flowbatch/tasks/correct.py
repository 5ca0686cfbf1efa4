"""The `correct` task: a dataset with the nearest balanced flow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import ClassVar

import numpy as np
import polars as pl

from flowbatch.options import EFFORT, check_number
from flowbatch.route.correct import correct_flows
from flowbatch.route.cycles import by_cycles
from flowbatch.route.plans import compile_dearest
from flowbatch.route.read import as_floats, events_of, read_problem
from flowbatch.route.read_constraints import read_constraints
from flowbatch.route.solve import Context
from flowbatch.route.verify import UNPROVEN_CHANGE, derive_status
from flowbatch.route.write import gene_table
from flowbatch.tables.batch import Batch, Task, Work
from flowbatch.tasks.options import require_measured


@dataclass(frozen=True)
class Correct(Task):
    """See `flowbatch.correct`."""

    name: ClassVar[str] = "correct"
    side_tables: ClassVar[tuple[str, ...]] = ("nodes", "constraints", "truth")

    effort: float = EFFORT
    walks: bool = False

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0)

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        require_measured(schemas, "correct")

    def run(self, batch: Batch, stop: Event) -> Work:
        if not self.walks:
            return self._run(stop, batch, False)
        return by_cycles(read_problem(batch, "measured"), partial(self._run, stop))

    def _run(self, stop: Event, batch: Batch, walks: bool) -> Work:
        compile_dearest(None, is_noisy=True)
        problem, context = (
            read_constraints(read_problem(batch, "measured", walks)),
            Context(stop, self.effort),
        )
        best, steps = correct_flows(problem, context)
        best.message[best.open(problem.valid)] = UNPROVEN_CHANGE
        derive_status(best, context)
        best.error[:] = best.objective
        measured = batch.rows["flow"].cast(pl.Float64)
        is_corrected = np.repeat(best.cost < np.inf, problem.n_rows)
        new = steps / np.repeat(best.problem.scale, problem.n_rows)
        flow = pl.Series(np.where(is_corrected, new, as_floats(batch.rows["flow"])))
        tables = {
            "genes": gene_table(best, np.zeros(len(batch), np.int64)),
            "edges": batch.keyed_rows().with_columns(
                flow=flow.zip_with(flow.is_not_nan(), measured), measured=measured
            ),
            **{name: batch.keyed_side(name) for name in batch.side},
        }
        return Work(lambda: tables, events=events_of(problem))
