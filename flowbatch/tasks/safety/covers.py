"""What needs only the graph: unitigs, a minimum path cover, and the paths of all covers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import Literal

import numpy as np
import polars as pl

from flowbatch.errors import UsageError
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.safety import cover_paths
from flowbatch.kernels.safety.cover_paths import Allowance, find_cover_safe_paths
from flowbatch.kernels.safety.covers import find_covers
from flowbatch.kernels.safety.unitigs import find_unitigs
from flowbatch.tables.batch import Batch, Tables, Task, Work
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.genes import Genes, read_genes
from flowbatch.tasks.options import check_choice
from flowbatch.tasks.safety import scope

Covered = Literal["nodes", "edges"]

STEPS = 1_000_000_000
"""The edges that the searches of one gene may visit, at an effort of 1."""


@dataclass(frozen=True)
class Unitigs(Task):
    """The ST-unitigs of each gene."""

    name = "unitigs"

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        """Any edge table will do."""

    def run(self, batch: Batch, stop: Event) -> Work:
        genes = read_genes(batch, "topology")
        answers = Answers(genes)
        answers.keep(find_unitigs(genes.graphs, genes.valid))
        answers.status[genes.valid], answers.method[genes.valid] = Status.COMPLETE, "unitigs"
        return Work(lambda: answers.tables(answers.listing(), weighted=False))


@dataclass(frozen=True)
class Cover(Task):
    """A minimum path cover of each gene. See `flowbatch.path_cover`."""

    name = "cover"
    side_tables = ("constraints",)

    of: Covered = "nodes"
    ignore_constraints: bool = False

    def __post_init__(self) -> None:
        check_choice("of", self.of or "", Covered)

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        if not self.ignore_constraints:
            scope.refuse_constraints(schemas, self.name)

    def run(self, batch: Batch, stop: Event) -> Work:
        genes = read_genes(batch, "topology")
        answers, valid = Answers(genes), genes.valid
        paths, widths, sizes = find_covers(genes.graphs, valid, self.of == "nodes", scope.MAX_NODES)
        answers.keep(paths)
        answers.status[valid], answers.lower_bound[valid] = Status.OPTIMAL, widths
        answers.method[valid] = "min-flow"
        answers.proof[valid[sizes <= scope.MAX_NODES]] = "width"
        message = scope.too_large("the paths of the cover")
        answers.refuse(valid[sizes > scope.MAX_NODES], Status.TIMEOUT, message)
        return Work(lambda: answers.tables(answers.listing(), weighted=False))


def parse_allowance(max_paths: str) -> Allowance:
    """How many paths a cover may have, from `k`, `k+N`, `2k`, `inf` or a number."""
    if max_paths in ("k", "2k", "inf"):
        return Allowance(1 if max_paths == "k" else 2, 0)
    match = re.fullmatch(r"(k\+)?([0-9]{1,30})", max_paths)
    if match is None or (not match[1] and int(match[2]) == 0):
        raise UsageError(
            f"--max-paths must be k, k+1, 2k, inf or a whole number of at least 1, "
            f"not {max_paths!r}. k is each gene's width."
        )
    return Allowance(1 if match[1] else 0, min(int(match[2]), HUGE))


def cover_safe_tables(genes: Genes, allowance: Allowance, effort: float) -> Tables:
    """The paths that all node covers within the allowance have in common."""
    answers, valid = Answers(genes), genes.valid
    steps = int(min(STEPS * effort, HUGE))
    paths, outcomes, widths = find_cover_safe_paths(
        genes.graphs, valid, allowance, steps, scope.MAX_NODES
    )
    answers.keep(paths)
    answers.status[valid[outcomes == cover_paths.WHOLE]] = Status.COMPLETE
    answers.method[valid] = "cover"
    answers.message[valid[outcomes == cover_paths.OUT_OF_STEPS]] = (
        "the step budget ended: these paths are safe, but may not be maximal. "
        "Raise --effort, or use --max-paths inf."
    )
    message = scope.too_large("the paths to be listed")
    answers.refuse(valid[outcomes == cover_paths.TOO_LARGE], Status.TIMEOUT, message)
    too_few = outcomes == cover_paths.TOO_FEW_PATHS
    answers.lower_bound[valid[too_few]] = widths[too_few]
    for width in np.unique(widths[too_few]):
        answers.refuse(
            valid[too_few & (widths == width)],
            Status.INFEASIBLE,
            f"the width is {width}, so no cover has at most {allowance.plus} paths. "
            "Raise --max-paths, or give it as k or k+1.",
        )
    return answers.tables(answers.listing(), weighted=False)
