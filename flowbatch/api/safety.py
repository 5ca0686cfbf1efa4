"""What is certain: safe paths, unitigs and path covers."""

import os
from dataclasses import replace
from typing import Unpack

import polars as pl

from flowbatch.api.inputs import open_input
from flowbatch.api.running import Output, RunOptions, run_task, task_from
from flowbatch.errors import InputError, UsageError
from flowbatch.options import (
    COVERED,
    EFFORT,
    TIME_LIMIT,
    Covered,
    Form,
    SafeModel,
    SafeOptions,
    ShareOf,
)
from flowbatch.tables.column_rules import list_columns
from flowbatch.tables.dataset import Source
from flowbatch.tables.result import Result, open_result
from flowbatch.tables.selection import Columns
from flowbatch.tables.sources import find_parts, frame_part
from flowbatch.tables.stream import map_batches
from flowbatch.tables.table import Table
from flowbatch.tasks.safety import scope
from flowbatch.tasks.safety.safe import Safe


def safe_paths(
    source: Source,
    output: Output = None,
    *,
    model: SafeModel = SafeOptions.model,
    min_weight: float = SafeOptions.min_weight,
    form: Form = SafeOptions.form,
    max_paths: str | int | float = SafeOptions.max_paths,
    time_limit: float = TIME_LIMIT,
    effort: float = EFFORT,
    ignore_constraints: bool = False,
    **run: Unpack[RunOptions],
) -> Result:
    """Find the maximal paths that every solution of a model contains.

    Args:
        source: An edge table or a dataset: a path, or a Polars, Arrow or pandas table.
        output: The folder to write. Without it, the result stays in memory.
        model: What a solution is. `flow`: any decomposition of the flow. `minimum`: a
            decomposition with the fewest paths. `cover`: a set of at most `max_paths` paths that
            covers every node, which needs no flows.
        min_weight: For `flow`: only paths that have at least this weight in every decomposition.
        form: For `flow`. `raw` lists every path. `concise` lists carrier paths, and the safe
            stretches of them in `intervals`. `optimal` lists one edge and two end nodes for each
            path in `representatives`. `expand` turns either back into `raw`.
        max_paths: For `cover`: `k`, `k+1`, `2k`, `inf` or a number, where k is the gene's width.
        time_limit: For `minimum`: HiGHS's seconds for one gene. 0 leaves HiGHS out.
        effort: For `cover` and `minimum`: a factor on the kernels' step budget.
        ignore_constraints: Go by the graph alone, where a constraints table would be refused.
        **run: The options that all tasks share, such as `workers` and `overwrite`.

    Returns:
        A gene is `complete` if its list is whole. The paths of a `timeout` gene are safe too, but
        may not be maximal. Under `flow`, a path's `weight` is its excess flow.

    Raises:
        UsageError: An option is wrong, or does not go with the model.
        InputError: The input cannot be read, or lacks the flows that the model needs.
    """
    limit = "".join(str(max_paths).lower().split())
    task = Safe(model, min_weight, form, limit, time_limit, effort, ignore_constraints)
    return run_task(task, source, output, **run)


def expand(
    result: Result | str | os.PathLike[str], output: Output = None, **run: Unpack[RunOptions]
) -> Result:
    """Turn safe paths in the concise or optimal form into the tables of the raw form.

    Args:
        result: What `safe_paths` returned, or the folder that it wrote. Its input is not needed.
        output: The folder to write. Without it, the result stays in memory.
        **run: The options that all tasks share, such as `genes` and `overwrite`.

    Raises:
        UsageError: The result is in no compact form.
        InputError: It cannot be read, or its tables do not fit together.
    """
    compact = open_result(result)
    if compact.task != Safe.name or compact.options["form"] == "raw":
        raise UsageError(
            f"{compact.path or 'this result'} already lists its paths in full. "
            "`expand` is for results of `safe --form concise` and `safe --form optimal`."
        )
    from flowbatch.tasks.safety.expand import Expand

    return run_task(replace(Expand(**compact.options), form="raw"), compact, output, **run)


def unitigs(source: Source, output: Output = None, **run: Unpack[RunOptions]) -> Result:
    """Find the ST-unitigs: maximal paths whose inner nodes have one edge in and one edge out.

    A unitig has at least one inner node, and none of them is a start or an end. Flows are ignored.

    Args:
        source: An edge table or a dataset: a path, or a Polars, Arrow or pandas table.
        output: The folder to write. Without it, the result stays in memory.
        **run: The options that all tasks share, such as `workers` and `overwrite`.

    Raises:
        InputError: The input cannot be read.
    """
    from flowbatch.tasks.safety.covers import Unitigs

    return run_task(Unitigs(), source, output, **run)


def path_cover(
    source: Source,
    output: Output = None,
    *,
    of: Covered = COVERED,
    ignore_constraints: bool = False,
    walks: bool = False,
    paths: int | None = None,
    trust: bool = False,
    constraint_share: float = 1.0,
    share_of: ShareOf = "edges",
    time_limit: float = TIME_LIMIT,
    effort: float = EFFORT,
    **run: Unpack[RunOptions],
) -> Result:
    """Cover each gene with the fewest paths from a start to an end. Flows are ignored.

    With a `constraints` table, some path holds each constraint.

    Args:
        source: An edge table or a dataset: a path, or a Polars, Arrow or pandas table.
        output: The folder to write. Without it, the result stays in memory.
        of: `nodes`, or `edges`: every row of the edge table, starts and ends included.
        ignore_constraints: Go by the graph alone.
        walks: Allow cycles. An answer may then repeat nodes, and a constraint is a subset.
        paths: Exactly this many paths for each gene. Where fewer suffice, some repeat.
        trust: Leave the nodes or edges whose `trust` is 0 free to lie on no path.
        constraint_share: How much of each constraint a path must hold, above 0 and up to 1.
        share_of: What that is a share of: the constraint's `edges`, `nodes` or `length`.
        time_limit: Seconds of HiGHS for one gene, where paired or partial constraints need it.
        effort: A factor on the step budgets of the search that comes before HiGHS.
        **run: The options that all tasks share, such as `workers` and `overwrite`.

    Returns:
        Without constraints each valid gene is `optimal`, and its `n_paths` is its width.

    Raises:
        UsageError: An option is wrong.
        InputError: The input cannot be read.
    """
    from flowbatch.tasks.safety.covers import Cover

    task = task_from(Cover, locals())
    return run_task(task, source, output, **run)


def excess_flow(
    source: Source, paths: Source, *, column: Columns | None = None, workers: int | None = None
) -> pl.DataFrame:
    """The weight that each of your own paths has in every decomposition of the flow.

    A path is safe if and only if this is above 0. It need not run from a start to an end.

    Args:
        source: An edge table or a dataset: a path, or a Polars, Arrow or pandas table.
        paths: A table with the key and `nodes`, or a `Result`. An `edges` column picks among
            parallel edges; without it, a path may take any of them.
        column: The edge table's own names for columns, as in `{"flow": "coverage"}`.
        workers: The number of threads. By default, the cores that the process may use.

    Returns:
        The rows of `paths` in their order, with the columns `excess` and `message`. A path that
        leaves its gene's graph has the excess 0. Where the gene is invalid or absent, the excess
        is null and the message says why.

    Raises:
        InputError: A table cannot be read, or lacks a column.
    """
    from flowbatch.tasks.safety.excess import excess_of_paths

    if isinstance(paths, Result):
        rows = paths.paths
    else:
        rows = Table.of("given", find_parts(paths, None)).read()
    with open_input(source, column) as dataset:
        edges = dataset.table("edges")
        scope.require_exact_flow({"edges": edges.schema})
        tables = {"edges": edges, "paths": _numbered_paths(rows, edges)}
        found = pl.concat(map_batches(excess_of_paths, tables, outer=False, workers=workers))
    found = pl.select(row=pl.int_range(rows.height)).join(
        found.with_columns(known=True), "row", "left", maintain_order="left"
    )
    message = pl.when("known").then("message").otherwise(pl.lit("the input has no such gene."))
    return rows.with_columns(found.select("excess", message=message))


def _numbered_paths(rows: pl.DataFrame, edges: Table) -> Table:
    """The user's paths with a `row` number, and their ids in the types of the edge table's."""
    for name in (*edges.key, "nodes"):
        if name not in rows:
            raise InputError(
                f"the paths have no column {name!r}, only {list_columns(rows.columns)}."
            )
    types = {"nodes": pl.List(edges.schema["src"])}
    if "edges" in rows and "edge" in edges.schema:
        types["edges"] = pl.List(edges.schema["edge"])
    for name in types:
        if not isinstance(rows.schema[name], pl.List | pl.Array) and rows.height:
            raise InputError(f"the paths' {name!r} must hold lists, not {rows.schema[name]}.")
    if "edges" in types:
        lengths = [
            pl.col(name).cast(dtype, strict=False).list.len() for name, dtype in types.items()
        ]
        if rows.select((lengths[0] != lengths[1] + 1).any()).item():
            raise InputError("each path must have one id in 'edges' between each two of its nodes.")
    numbered = rows.select(*edges.key, *types, row=pl.int_range(pl.len())).drop_nulls(edges.key)
    return Table.of("given", [frame_part(numbered)]).cast(types, strict=False)
