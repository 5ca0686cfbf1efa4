"""Write: the only place where arrays become the `genes` and `paths` tables."""

from functools import partial

import numpy as np
import polars as pl

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.graph import SLACK
from flowbatch.kernels.paths import Listing, excess_flows, spell
from flowbatch.route.best import Best
from flowbatch.route.problem import Problem, Status
from flowbatch.route.solutions import Solutions, offsets_of, owners
from flowbatch.tables.batch import Tables
from flowbatch.tables.columns import float_column, list_column, masked_column

_STATUSES = pl.Series("status", [each.name.lower() for each in Status])


def decomposition_tables(best: Best, solutions: Solutions, listing: Listing) -> Tables:
    """Both tables of `decompose`."""
    problem, excess = best.problem, None
    scale = problem.scale[listing.paths.gene[listing.order]]
    # What is certain in a corrected flow need not be so in another that is as near.
    if problem.noisy is None and problem.correction is None and not problem.walks:
        excess = excess_flows(problem.graphs, listing.paths, listing.order) / scale
    tables = result_tables(best, listing, excess=excess)
    if problem.objective == SLACK:
        tables["paths"] = tables["paths"].with_columns(slack=solutions.slack[listing.order] / scale)
    return tables


def result_tables(
    best: Best,
    listing: Listing | None = None,
    *,
    weighted: bool = True,
    excess: Floats | None = None,
) -> Tables:
    """Both tables, by default of the paths kept. `excess` goes by the listing's order."""
    listing = best.listing() if listing is None else listing
    return {
        "genes": gene_table(best, listing.n_paths),
        "paths": path_table(best.problem, listing, weighted=weighted, excess=excess),
    }


def gene_table(best: Best, n_paths: Ints) -> pl.DataFrame:
    """The `genes` table."""
    source = best.problem.source
    bound = masked_column("lower_bound", best.lower_bound, best.lower_bound < 0)
    messages = best.message.column("message")
    if source.messages.count():
        messages = source.messages.zip_with(source.messages.is_not_null(), messages)
    return source.batch.keys.hstack(
        [
            _STATUSES[best.status],
            pl.Series("n_nodes", source.origins.n_nodes),
            pl.Series("n_edges", source.origins.n_edges),
            pl.Series("n_paths", n_paths),
            bound,
            best.method.column("method"),
            best.proof.column("proof"),
            float_column("error", best.error),
            messages,
            float_column("objective", best.objective),
            float_column("objective_bound", best.objective_bound),
        ]
    )


def path_table(
    problem: Problem, listing: Listing, *, weighted: bool = True, excess: Floats | None = None
) -> pl.DataFrame:
    """The `paths` table."""
    paths, order, source = listing.paths, listing.order, problem.source
    gene, solution = paths.gene[order], owners(listing.offsets)
    nothing = np.full(len(order), np.nan)
    weight = paths.weight[order] / (listing.divisor[solution] * problem.scale[gene])
    columns = [
        pl.Series("solution", solution - listing.first[gene]),
        pl.Series("path", np.arange(len(order)) - listing.offsets[solution]),
        float_column("weight", weight if weighted else nothing),
        _node_lists(problem, listing),
    ]
    if "edge" in source.batch.rows:
        offsets, rows = spell(problem.graphs, paths, order, problem.row, False)
        if problem.unsplit:
            offsets, rows = _labelled(offsets, rows)
        columns.append(list_column("edges", offsets, source.batch.rows["edge"].gather(rows)))
    columns.append(float_column("excess", nothing if excess is None else excess))
    index = pl.Series(gene.astype(np.uint32))
    return pl.DataFrame([*(key[index] for key in source.batch.keys), *columns])


def _node_lists(problem: Problem, listing: Listing) -> pl.Series:
    ids, slot = problem.source.ids, problem.source.origins.slot
    spelled = partial(spell, problem.graphs, listing.paths, listing.order)
    if ids.dtype == pl.Int64 and not (ids.has_nulls() or problem.unsplit):
        offsets, nodes = spelled(ids.to_numpy().take(slot), True)
        return list_column("nodes", offsets, pl.Series(nodes))
    offsets, slots = _labelled(*spelled(slot, True)) if problem.unsplit else spelled(slot, True)
    return list_column("nodes", offsets, ids[slots])


def _labelled(offsets: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """The lists without the nodes and edges that splitting has added."""
    return offsets_of(labels >= 0)[offsets], labels[labels >= 0]
