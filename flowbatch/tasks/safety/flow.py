"""The paths that all decompositions of a flow have in common, in three forms."""

from dataclasses import replace

import numpy as np
import polars as pl

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.paths import Listing, Paths, arrange, no_paths
from flowbatch.kernels.safety.compact_forms import Carried, chain, spell_carriers
from flowbatch.kernels.safety.flow_paths import Reported, SafePaths, find_safe_paths, spell_out
from flowbatch.kernels.safety.forests import Forests, grow_forests
from flowbatch.options import Form
from flowbatch.route.best import Best
from flowbatch.route.problem import Problem, Status
from flowbatch.route.read import read_problem
from flowbatch.route.write import gene_table, path_table, result_tables
from flowbatch.tables.batch import Batch, Tables
from flowbatch.tasks.safety import scope


def read_flows(batch: Batch) -> Problem:
    """The genes with balanced flows. These tasks have no `--noise` to point the others to."""
    problem = read_problem(batch, "balanced")
    if problem.is_valid.all():
        return problem
    messages = problem.source.messages.str.replace(
        r"--noise correct\.$", "`flowbatch correct` first."
    )
    return replace(problem, source=problem.source._replace(messages=messages))


def flow_safe_tables(problem: Problem, min_weight: float, form: Form) -> Tables:
    """Every table of the result."""
    best, forests = Best(problem), grow_forests(problem.graphs)
    best.status[problem.valid], best.method[problem.valid] = Status.COMPLETE, "excess-flow"
    max_nodes = scope.MAX_NODES if form == "raw" else HUGE
    found, counts = _find(problem, forests, min_weight, max_nodes)
    too_many = f"it has more than {scope.MAX_PATHS:,} safe paths, the limit. Raise --min-weight."
    best.refuse(counts < 0, Status.TIMEOUT, scope.raw_too_large() if form == "raw" else too_many)
    if form == "raw":
        return result_tables(best, _listing(problem, spell_out(problem.graphs, forests, found)))
    if form == "concise":
        return _concise_tables(best, forests, found)
    return _optimal_tables(best, forests, found)


def _find(
    problem: Problem, forests: Forests, min_weight: float, max_nodes: int
) -> tuple[SafePaths, Ints]:
    """The maximal safe paths of the valid genes, and each gene's count; -1 past a limit."""
    units = np.minimum(float(min_weight), HUGE / problem.scale) * problem.scale
    # 1.1 is 110 hundredths, although the product of the floats is a little more.
    is_whole = (problem.scale > 1) & (np.abs(units - np.rint(units)) <= 2 * np.spacing(units))
    units = np.where(is_whole, np.rint(units), np.ceil(units))
    least = np.zeros(len(problem), np.int64)
    least[problem.valid] = np.maximum(units[problem.valid], 1)
    wanted = Reported(
        least, rounding_of(problem), problem.source.origins.row, scope.MAX_PATHS, max_nodes
    )
    found, counts = find_safe_paths(problem.graphs, forests, wanted)
    size = np.maximum(counts, 0).sum()
    return SafePaths(*(column[:size] for column in found)), counts


def rounding_of(problem: Problem) -> Ints:
    """Each gene's largest excess, in units, that the rounding of its flows can explain."""
    rounding = 2 * problem.tolerance
    if rounding.any():
        repair = np.abs(problem.graphs.flow - problem.measured)
        edges = np.flatnonzero(repair)
        gene = np.searchsorted(problem.graphs.edge_start, edges, side="right") - 1
        np.maximum.at(rounding, gene, 2 * problem.tolerance[gene] + repair[edges])
    return rounding


def _listing(problem: Problem, paths: Paths) -> Listing:
    offsets, order = arrange(paths, paths.gene, len(problem))
    return Listing(
        paths, offsets, order, np.arange(len(problem) + 1), np.ones(len(problem), np.int64)
    )


def _numbered(problem: Problem, found: SafePaths) -> tuple[pl.DataFrame, Listing]:
    """The key, `path` and `weight` of each path as the raw form has them, and that form's order."""
    size = len(found.gene)
    listing = _listing(
        problem, no_paths()._replace(size=size, gene=found.gene, weight=found.weight)
    )
    table = problem.source.batch.keys[found.gene].with_columns(
        path=np.arange(size) - listing.offsets[found.gene],
        weight=found.weight[listing.order] / problem.scale[found.gene],
    )
    return table, listing


def _concise_tables(best: Best, forests: Forests, found: SafePaths) -> Tables:
    problem, chains = best.problem, chain(forests, found)
    sizes = np.bincount(found.gene, found.n_nodes - chains.shared, len(problem))
    if (too_large := sizes > scope.MAX_NODES).any():
        message = scope.too_large("the carrier paths", "Use --form optimal.")
        best.refuse(too_large, Status.TIMEOUT, message)
        found = SafePaths(*(column[~too_large[found.gene]] for column in found))
        chains = chain(forests, found)
    return _carrier_tables(best, forests, found, chains)


def _carrier_tables(best: Best, forests: Forests, found: SafePaths, chains: Carried) -> Tables:
    problem = best.problem
    carriers, carrier, start = spell_carriers(problem.graphs, forests, found, chains)
    carried = _listing(problem, carriers)
    intervals, listing = _numbered(problem, found)
    order = listing.order
    return {
        "genes": gene_table(best, listing.n_paths),
        "paths": path_table(problem, carried, weighted=False),
        "intervals": intervals.with_columns(
            carrier=carrier[order] - carried.offsets[found.gene],
            start=start[order],
            end=start[order] + found.n_nodes[order],
        ),
    }


def _optimal_tables(best: Best, forests: Forests, found: SafePaths) -> Tables:
    problem = best.problem
    representatives, listing = _numbered(problem, found)
    found = SafePaths(*(column[listing.order] for column in found))
    edge = np.where(found.n_nodes > 1, found.edge, -1)
    ends = _edge_columns(problem, edge)
    ends |= {"first": _node_ids(problem, found.first), "last": _node_ids(problem, found.last)}
    return {
        "genes": gene_table(best, listing.n_paths),
        "paths": path_table(problem, _listing(problem, no_paths())),
        "representatives": representatives.with_columns(**ends),
        "extensions": _extensions(problem, forests, listing.n_paths > 0),
    }


def _extensions(problem: Problem, forests: Forests, has_paths: np.ndarray) -> pl.DataFrame:
    """The heavy edges at each node, along which a representative is extended."""
    gene = np.repeat(np.arange(len(problem)), np.diff(problem.graphs.node_start))
    back, ahead = forests.back.edge, forests.ahead.edge
    nodes = np.flatnonzero(has_paths[gene] & ((back >= 0) | (ahead >= 0)))
    before = _edge_columns(problem, back[nodes])
    after = _edge_columns(problem, ahead[nodes])
    columns = {"node": _node_ids(problem, nodes), "before": before["src"], "after": after["dst"]}
    if "edge" in before:
        columns |= {"edge_before": before["edge"], "edge_after": after["edge"]}
    return problem.source.batch.keys[gene[nodes]].with_columns(**columns)


def _node_ids(problem: Problem, nodes: Ints) -> pl.Series:
    return problem.source.ids.gather(problem.source.origins.slot[nodes])


def _edge_columns(problem: Problem, edges: Ints) -> dict[str, pl.Series]:
    """The input's `src`, `dst` and `edge` of these edges; null for -1."""
    rows = pl.Series(problem.source.origins.row[edges]).set(pl.Series(edges < 0), None)
    names = [name for name in ("src", "dst", "edge") if name in problem.source.batch.rows]
    return {name: problem.source.batch.rows[name].gather(rows) for name in names}
