"""What needs only the graph: unitigs, a minimum path cover, and the paths of all covers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from threading import Event

import numpy as np
import polars as pl

from flowbatch.errors import InputError, UsageError
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.safety import cover_paths
from flowbatch.kernels.safety.cover_paths import Allowance, find_cover_safe_paths
from flowbatch.kernels.safety.covers import find_covers, find_unitigs
from flowbatch.options import (
    COVERED,
    Covered,
    CoverOptions,
    check_choice,
    check_switch,
    flags_given,
)
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.cycles import by_cycles, condensed
from flowbatch.route.problem import Problem, Status
from flowbatch.route.read import read_problem
from flowbatch.route.solve import Context, Solving
from flowbatch.route.verify import derive_status
from flowbatch.route.write import result_tables
from flowbatch.tables.batch import Batch, Tables, Task, Work
from flowbatch.tasks.models import require_constraints, require_lengths
from flowbatch.tasks.safety import scope


@dataclass(frozen=True)
class Unitigs(Task):
    """The ST-unitigs of each gene."""

    name = "unitigs"

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        """Any edge table will do."""

    def run(self, batch: Batch, stop: Event) -> Work:
        problem = read_problem(batch, "topology")
        best = Best(problem)
        best.keep(find_unitigs(problem.graphs, problem.valid))
        best.status[problem.valid], best.method[problem.valid] = Status.COMPLETE, "unitigs"
        return Work(lambda: result_tables(best, weighted=False))


@dataclass(frozen=True)
class Cover(CoverOptions, Task):
    """A minimum path cover of each gene. See `flowbatch.path_cover`."""

    name = "cover"
    side_tables = ("constraints",)

    of: Covered = COVERED
    ignore_constraints: bool = False
    walks: bool = False

    def __post_init__(self) -> None:
        check_choice("of", self.of or "", Covered)
        super().__post_init__()
        check_switch("walks", self.walks)
        if self.ignore_constraints and self.constraint_share < 1:
            raise UsageError("give --constraint-share or --ignore-constraints, not both.")
        for given in flags_given(self, "constraint_share") if self.walks else ():
            raise UsageError(f"--walks cannot honour {given}. Drop one of the two.")

    @property
    def side_tables_read(self) -> tuple[str, ...]:
        reads_nodes = self.share_of == "length" or (self.trust and self.of == "nodes")
        return self.side_tables + ("nodes",) * reads_nodes

    @property
    def columns_asked(self) -> tuple[str, ...]:
        return ("trust",) * self.trust + ("length",) * (self.share_of == "length")

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        if self.share_of == "length":
            require_lengths(schemas, "--share-of length")
        is_held = "constraints" in schemas and not self.ignore_constraints
        require_constraints(self.constraint_share, is_held)
        if self.trust and "trust" not in schemas.get(self.of, ()):
            raise InputError(
                f"--trust needs a column 'trust' in the {self.of} table, with 0 for those that "
                "need no path. If it has another name, use --column trust=NAME."
            )

    def run(self, batch: Batch, stop: Event) -> Work:
        if self.ignore_constraints:
            batch = replace(batch, side={k: v for k, v in batch.side.items() if k != "constraints"})
        if not self.walks:
            return self._run(stop, batch, False)
        return by_cycles(read_problem(batch, "topology"), partial(self._run, stop))

    def _run(self, stop: Event, batch: Batch, walks: bool) -> Work:
        if "constraints" in batch.side or self.trust or self.paths:
            from flowbatch.tasks.safety.constrained_cover import constrained_cover

            return constrained_cover(batch, self.of, self, stop, walks)
        problem = read_problem(batch, "topology", walks)
        if walks:
            from flowbatch.route import plans  # Late, as it loads the kernels of `decompose`.

            best, context = Best(condensed(problem)), Context(stop, self.effort)
            Solving(plans.walk_cover(self.of), best, problem.valid, context).finish()
            derive_status(best, context)
            return Work(lambda: result_tables(best, weighted=False))
        best, valid = Best(problem), problem.valid
        paths, widths, sizes = find_covers(
            problem.graphs, valid, self.of == "nodes", scope.MAX_NODES
        )
        best.keep(paths)
        best.status[valid], best.lower_bound[valid] = Status.OPTIMAL, widths
        best.method[valid] = "min-flow"
        best.proof[valid[sizes <= scope.MAX_NODES]] = "width"
        message = scope.too_large("the paths of the cover")
        best.refuse(valid[sizes > scope.MAX_NODES], Status.TIMEOUT, message)
        return Work(lambda: result_tables(best, weighted=False))


def cover_safe_tables(problem: Problem, max_paths: str, effort: float) -> Tables:
    """The paths that all node covers within the allowance have in common."""
    best, valid = Best(problem), problem.valid
    allowance = Allowance(*(min(number, HUGE) for number in scope.parse_allowance(max_paths)))
    steps = int(min(budgets.COVER_SAFETY * effort, HUGE))
    paths, outcomes, widths = find_cover_safe_paths(
        problem.graphs, valid, allowance, steps, scope.MAX_NODES
    )
    best.keep(paths)
    best.status[valid[outcomes == cover_paths.WHOLE]] = Status.COMPLETE
    best.method[valid] = "cover"
    best.message[valid[outcomes == cover_paths.OUT_OF_STEPS]] = (
        "the step budget ended: these paths are safe, but may not be maximal. "
        "Raise --effort, or use --max-paths inf."
    )
    message = scope.too_large("the paths to be listed")
    best.refuse(valid[outcomes == cover_paths.TOO_LARGE], Status.TIMEOUT, message)
    too_few = outcomes == cover_paths.TOO_FEW_PATHS
    best.lower_bound[valid[too_few]] = widths[too_few]
    for width in np.unique(widths[too_few]):
        best.refuse(
            valid[too_few & (widths == width)],
            Status.INFEASIBLE,
            f"the width is {width}, so no cover has at most {allowance.plus} paths. "
            "Raise --max-paths, or give it as k or k+1.",
        )
    return result_tables(best, weighted=False)
