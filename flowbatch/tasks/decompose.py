"""The `decompose` task: what it reads, and what it refuses."""

from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import ClassVar

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.options import (
    ERROR_MODELS,
    DecomposeOptions,
    flag,
)
from flowbatch.tables.batch import Batch, Task, Work
from flowbatch.tasks.models import (
    accept_measures,
    require_constraints,
    require_lengths,
)
from flowbatch.tasks.options import require_flow, require_measured


@dataclass(frozen=True)
class Decompose(DecomposeOptions, Task):
    """Each gene's flow as weighted paths."""

    name: ClassVar[str] = "decompose"
    side_tables: ClassVar[tuple[str, ...]] = ("constraints",)

    @property
    def pools_samples(self) -> bool:
        return self.pool

    @property
    def is_light(self) -> bool:
        wider = self.noise, self.pool, self.walks, self.all_optima, self.shares, self.widening
        return not (any(wider) or self.reads_measures)

    @property
    def side_tables_read(self) -> tuple[str, ...]:
        reads_nodes = self.pool or self.flow_on != "edges" or "length" in self.columns_asked
        return self.side_tables + ("nodes",) * reads_nodes

    @property
    def columns_asked(self) -> tuple[str, ...]:
        return self.measure_columns + ("length",) * self.needs_lengths

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        model = f"--noise {self.noise}" if self.noise else "flow_min and flow_max"
        if self.walks and "flow_min" in schemas["edges"]:
            raise UsageError("--walks cannot honour flow_min and flow_max. Give one `flow`.")
        accept_measures(self, schemas, has_errors=self.noise in ERROR_MODELS, walks=self.walks)
        if self.needs_lengths:
            require_lengths(
                schemas, "--length-factors" if self.length_factors else "--share-of length"
            )
        require_constraints(self.constraint_share, "constraints" in schemas)
        if self.flow_on != "nodes" and self.noise:
            require_measured(schemas, model)
        elif self.flow_on != "nodes" and "flow_min" not in schemas["edges"]:
            require_flow(schemas)
        if not self.is_fitted(schemas["edges"]):
            return
        model = self.widening[0] if self.widening and not self.noise else model
        if self.method not in ("exact", "ilp"):
            raise UsageError(
                f"--method {self.method} needs one balanced flow and cannot honour {model}. "
                "Use --method exact, with --time-limit 0 for a quick answer."
            )
        if option := "all_optima" * self.all_optima or "shares" * self.shares:
            raise UsageError(
                f"{flag(option)} cannot honour {model}, under which the weights can vary. "
                "It works on a balanced flow, and with --noise correct."
            )

    def run(self, batch: Batch, stop: Event) -> Work:
        # Imported late: a cluster's client needs no kernel, and threads plan while they load.
        from flowbatch.tasks.decomposing import decompose_batch

        return decompose_batch(self, batch, stop)
