"""The `safe` task: the maximal paths that all solutions of a model have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from threading import Event
from typing import ClassVar

import polars as pl

from flowbatch.options import SafeOptions
from flowbatch.tables.batch import Batch, Task, Work
from flowbatch.tasks.safety import scope


@dataclass(frozen=True)
class Safe(SafeOptions, Task):
    """See `flowbatch.safe_paths` for the options."""

    name = "safe"
    side_tables: ClassVar[tuple[str, ...]] = ("constraints",)

    def __post_init__(self) -> None:
        super().__post_init__()
        scope.parse_allowance(self.max_paths)

    @property
    def is_light(self) -> bool:
        return self.model == "flow"

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        if self.model != "cover":
            scope.require_exact_flow(schemas)
        if not self.ignore_constraints:
            scope.refuse_constraints(schemas, self.name)

    def run(self, batch: Batch, stop: Event) -> Work:
        # Imported late: a cluster's client needs no kernel, and threads plan while they load.
        from flowbatch.route.read import events_of, read_problem
        from flowbatch.tasks.safety.flow import flow_safe_tables, read_flows

        if self.model == "cover":
            from flowbatch.tasks.safety.covers import cover_safe_tables

            tables = cover_safe_tables(read_problem(batch, "topology"), self.max_paths, self.effort)
            return Work(lambda: tables)
        problem = read_flows(batch)
        if self.model == "flow":
            tables = flow_safe_tables(problem, self.min_weight, self.form)
            return Work(lambda: tables, events=events_of(problem))
        from flowbatch.route.solve import Context
        from flowbatch.tasks.safety.minimum import minimum_safe_work

        work = minimum_safe_work(problem, Context(stop, self.effort, self.time_limit))
        return replace(work, events=events_of(problem))
