"""The `correct` task: a dataset with the nearest balanced flow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import ClassVar

import numpy as np
import polars as pl

from flowbatch.options import EFFORT, MeasureOptions, check_number, check_switch
from flowbatch.route.correct import Corrected, correct_flows
from flowbatch.route.cycles import by_cycles
from flowbatch.route.plans import compile_dearest
from flowbatch.route.read import as_floats, events_of
from flowbatch.route.read_constraints import read_constraints
from flowbatch.route.solutions import Mask, owners
from flowbatch.route.solve import Context
from flowbatch.route.split import node_slots
from flowbatch.route.verify import UNPROVEN_CHANGE, derive_status
from flowbatch.route.write import gene_table
from flowbatch.tables.batch import GENE_INDEX, Batch, Task, Work
from flowbatch.tasks.flows import find_cycles, read_flows
from flowbatch.tasks.models import accept_measures
from flowbatch.tasks.options import require_measured


@dataclass(frozen=True)
class Correct(MeasureOptions, Task):
    """See `flowbatch.correct`."""

    name: ClassVar[str] = "correct"
    side_tables: ClassVar[tuple[str, ...]] = ("nodes", "constraints", "truth")

    effort: float = EFFORT
    walks: bool = False

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0)
        super().__post_init__()
        check_switch("walks", self.walks)

    @property
    def columns_asked(self) -> tuple[str, ...]:
        return self.measure_columns

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        accept_measures(self, schemas, has_errors=False)
        if self.flow_on != "nodes" or "flow_min" in schemas["edges"]:
            require_measured(schemas, "correct")

    def run(self, batch: Batch, stop: Event) -> Work:
        if not self.walks:
            return self._run(stop, batch, False)
        return by_cycles(find_cycles(batch, self), partial(self._run, stop))

    def _run(self, stop: Event, batch: Batch, walks: bool) -> Work:
        compile_dearest(None, is_noisy=True)
        problem = read_constraints(read_flows(batch, self, "measured", walks))
        context, batch = Context(stop, self.effort), problem.source.batch
        best, steps, _ = corrected = correct_flows(problem, context)
        best.message[best.open(problem.valid)] = UNPROVEN_CHANGE
        derive_status(best, context)
        best.error[:] = np.where(best.cost < np.inf, corrected.change.error, np.nan)
        is_corrected = np.repeat(best.cost < np.inf, problem.n_rows)
        new = steps / np.repeat(best.problem.scale, problem.n_rows)
        tables = {
            "genes": gene_table(best, np.zeros(len(batch), np.int64)),
            "edges": _with_flow(batch.keyed_rows(), new, is_corrected),
            **{name: batch.keyed_side(name) for name in batch.side},
        }
        if "nodes" in tables and batch.side["nodes"].columns == [GENE_INDEX, "node"]:
            del tables["nodes"]  # All that it had is for options that were not given.
        if problem.unsplit:
            tables["nodes"] = _with_flow(tables["nodes"], *_node_flows(corrected))
        return Work(lambda: tables, events=events_of(problem))


def _with_flow(rows: pl.DataFrame, new: np.ndarray, is_corrected: Mask) -> pl.DataFrame:
    """The rows with their old flow as `measured`, and the new one where there is one."""
    old = rows["flow"] if "flow" in rows else pl.repeat(None, rows.height, eager=True)
    measured, flow = old.cast(pl.Float64), pl.Series(np.where(is_corrected, new, as_floats(old)))
    return rows.with_columns(flow=flow.zip_with(flow.is_not_nan(), measured), measured=measured)


def _node_flows(corrected: Corrected) -> tuple[np.ndarray, Mask]:
    """For each row of the nodes table its new flow, and whether it has one."""
    best, problem = corrected.best, corrected.best.problem
    slot, gene = node_slots(problem), owners(problem.graphs.edge_start)
    edges = np.flatnonzero((slot >= 0) & best.is_answered(gene))
    flows = pl.DataFrame(
        {
            GENE_INDEX: gene[edges],
            "node": problem.source.ids.gather(slot[edges]),
            "new": corrected.load[edges] / problem.scale[gene[edges]],
        }
    )
    nodes = problem.source.batch.side["nodes"].select(pl.col(GENE_INDEX).cast(pl.Int64), "node")
    new = nodes.join(flows, nodes.columns, "left", maintain_order="left")["new"]
    return new.to_numpy(), new.is_not_null().to_numpy()
