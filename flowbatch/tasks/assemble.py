"""The `assemble` task: a batch of imported reads on its way down the route."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Event
from typing import ClassVar

import numpy as np
import polars as pl

from flowbatch.errors import InputError, UsageError
from flowbatch.kernels.jit import Ints
from flowbatch.options import EFFORT, check_number
from flowbatch.route import plans, transcripts
from flowbatch.route.best import Best
from flowbatch.route.problem import Problem
from flowbatch.route.read import read_problem
from flowbatch.route.read_evidence import Libraries, read_evidence
from flowbatch.route.solve import Context, Solving
from flowbatch.tables.batch import Batch, Task, Work


@dataclass(frozen=True)
class Assemble(Task):
    """See `flowbatch.assemble`."""

    name: ClassVar[str] = "assemble"
    side_tables: ClassVar[tuple[str, ...]] = ("nodes", "fragments", "guide")

    min_confidence: float | None = None
    pool: bool = False
    libraries: Libraries = field(default_factory=dict)
    """What `import` noted of each sample's reads."""

    def __post_init__(self) -> None:
        check_number("min_confidence", self.min_confidence, 0)
        if (self.min_confidence or 0) > 1:
            raise UsageError(f"--min-confidence is a chance up to 1, not {self.min_confidence!r}.")

    @property
    def pools_samples(self) -> bool:
        return self.pool

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        if not ({"flow", "kind"} <= {*schemas["edges"]} and "flow" in schemas.get("nodes", ())):
            raise InputError(
                "assemble needs alignments, or a dataset that import made of them. "
                "For other graphs, use decompose."
            )

    def run(self, batch: Batch, stop: Event) -> Work:
        problem, lead = self.read(batch)
        best = Best(transcripts.summed(problem, lead) if self.pool else problem)
        Solving(plans.assembly(), best, best.problem.valid, Context(stop, EFFORT))
        chosen = transcripts.confident(best, self.min_confidence)
        found = transcripts.counted(problem, chosen, lead, self.pool and "sample" in batch.keys)
        bugs: list[str] = []
        tables = transcripts.transcript_tables(problem, found, bugs)
        return Work(lambda: tables, bugs=bugs)

    def read(self, batch: Batch) -> tuple[Problem, Ints]:
        """The problem, and for each gene the one whose transcripts it gets."""
        problem = read_problem(batch, "observed" if self.pool else "measured")
        problem = read_evidence(problem, self.libraries)
        return (
            transcripts.leading_samples(problem) if self.pool else (problem, np.arange(len(batch)))
        )
