"""What the rules see of one batch, and the contract between a task and its rules."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from flowbatch.checks.faults import GENE
from flowbatch.checks.inputs import Graphs, Reading
from flowbatch.checks.measures import Reader
from flowbatch.tables.result import Result

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Evidence:
    """A result beside its input, for the genes that both hold to be valid.

    Every table has the column `GENE` in place of the key.
    """

    options: Options
    reading: Reading
    graphs: Graphs
    constraints: pl.DataFrame | None
    genes: pl.DataFrame
    paths: pl.DataFrame
    """With `row`, a number that tells every path of the batch apart."""
    tables: Mapping[str, pl.DataFrame]
    """The result's further tables."""
    inputs: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """The input's further tables, as `Audit.inputs` asks for them."""

    @property
    def step_key(self) -> list[str]:
        """The columns that join `steps` to `graphs.arcs`, with `nulls_equal=True`."""
        return [GENE, "src", "dst", *(["edge"] if "edge" in self.graphs.arcs else [])]

    @cached_property
    def steps(self) -> pl.DataFrame:
        """Each path's steps in order, from one with a null `src` to one with a null `dst`.

        They have the path's `row`, `solution`, `path` and `weight`, and `known`: whether the graph
        has such an arc. An edge list of the wrong length is taken as all nulls.
        """
        schema, nodes = self.graphs.arcs.schema, pl.col("nodes").fill_null([])
        nothing = pl.lit(None, schema["src"])
        columns = {"src": pl.concat_list(nothing, nodes), "dst": pl.concat_list(nodes, nothing)}
        if "edge" in schema:
            unnamed, size = pl.lit(None, schema["edge"]), nodes.list.len()
            columns["edge"] = (
                pl.when(pl.col("edges").list.len() + 1 == size)
                .then(pl.concat_list(unnamed, "edges", unnamed))
                .otherwise(unnamed.repeat_by(size + 1))
            )
        steps = self.paths.select(GENE, "row", "solution", "path", "weight", **columns)
        arcs = self.graphs.arcs.select(*self.step_key, known=True)
        return (
            steps.explode(*columns)
            .join(arcs, self.step_key, "left", nulls_equal=True, maintain_order="left")
            .with_columns(pl.col("known").fill_null(False))
        )


@dataclass(frozen=True)
class Audit:
    """How the results of one task are checked, beyond what all results share."""

    reading: Callable[[Options, Collection[str]], Reading]
    """What the task took from the edge table, given its options and that table's columns."""
    rules: Callable[[Evidence], Iterable[pl.DataFrame]]
    """Gives tables made by `faults`. A gene is reported with its first fault."""
    honours_constraints: Callable[[Options], bool] = lambda _: False
    """Whether a broken constraint made a gene invalid."""
    inputs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns that the rules need of the input's further tables, where it has them."""
    input_rules: Callable[[pl.DataFrame, Mapping[str, pl.DataFrame]], Iterable[pl.DataFrame]] = (
        lambda *_: ()
    )
    """Given the edges and those tables, what else makes a gene invalid for this task."""
    run_rules: Callable[[Result], Iterable[str]] = lambda _: ()
    """The faults that show only in all genes together."""
    reader: Reader | None = None
    """What a wider model took from the input besides."""
