"""The paths that all decompositions of a flow have in common, in three forms."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.listing import arrange
from flowbatch.kernels.paths import Paths, no_paths
from flowbatch.kernels.safety.carriers import Chains, chain, spell_carriers
from flowbatch.kernels.safety.flow_paths import Found, Wanted, find_safe_paths, spell_out
from flowbatch.kernels.safety.forests import Forests, grow_forests
from flowbatch.tables.batch import Batch, Tables
from flowbatch.tasks.answers import Answers, Listing, Status
from flowbatch.tasks.genes import Genes, read_genes
from flowbatch.tasks.safety import scope

Form = Literal["raw", "concise", "optimal"]


def read_flows(batch: Batch) -> Genes:
    """The genes with balanced flows. These tasks have no `--noise` to point the others to."""
    genes = read_genes(batch, "balanced")
    messages = genes.messages.str.replace(r"--noise correct\.$", "`flowbatch correct` first.")
    return replace(genes, messages=messages)


def flow_safe_tables(genes: Genes, min_weight: float, form: Form) -> Tables:
    """Every table of the result."""
    answers, forests = Answers(genes), grow_forests(genes.graphs)
    answers.status[genes.valid], answers.method[genes.valid] = Status.COMPLETE, "excess-flow"
    max_nodes = scope.MAX_NODES if form == "raw" else HUGE
    found, counts = _find(genes, forests, min_weight, max_nodes)
    too_many = f"it has more than {scope.MAX_PATHS:,} safe paths, the limit. Raise --min-weight."
    answers.refuse(counts < 0, Status.TIMEOUT, scope.raw_too_large() if form == "raw" else too_many)
    if form == "raw":
        return answers.tables(_listing(genes, spell_out(genes.graphs, forests, found)))
    if form == "concise":
        return _concise_tables(answers, forests, found)
    return _optimal_tables(answers, forests, found)


def _find(genes: Genes, forests: Forests, min_weight: float, max_nodes: int) -> tuple[Found, Ints]:
    """The maximal safe paths of the valid genes, and each gene's count; -1 past a limit."""
    units = np.minimum(float(min_weight), HUGE / genes.scale) * genes.scale
    # 1.1 is 110 hundredths, although the product of the floats is a little more.
    is_whole = (genes.scale > 1) & (np.abs(units - np.rint(units)) <= 2 * np.spacing(units))
    units = np.where(is_whole, np.rint(units), np.ceil(units))
    least = np.zeros(len(genes), np.int64)
    least[genes.valid] = np.maximum(units[genes.valid], 1)
    wanted = Wanted(least, rounding_of(genes), genes.origins.row, scope.MAX_PATHS, max_nodes)
    found, counts = find_safe_paths(genes.graphs, forests, wanted)
    size = np.maximum(counts, 0).sum()
    return Found(*(column[:size] for column in found)), counts


def rounding_of(genes: Genes) -> Ints:
    """Each gene's largest excess, in units, that the rounding of its flows can explain."""
    rounding = 2 * genes.tolerance
    if rounding.any():
        repair = np.abs(genes.graphs.flow - genes.measured)
        edges = np.flatnonzero(repair)
        gene = np.searchsorted(genes.graphs.edge_start, edges, side="right") - 1
        np.maximum.at(rounding, gene, 2 * genes.tolerance[gene] + repair[edges])
    return rounding


def _listing(genes: Genes, paths: Paths) -> Listing:
    offsets, order = arrange(paths, paths.gene, len(genes))
    return Listing(paths, offsets, order, np.arange(len(genes) + 1), np.ones(len(genes), np.int64))


def _numbered(genes: Genes, found: Found) -> tuple[pl.DataFrame, Listing]:
    """The key, `path` and `weight` of each path as the raw form has them, and that form's order."""
    size = len(found.gene)
    listing = _listing(genes, no_paths()._replace(size=size, gene=found.gene, weight=found.weight))
    table = genes.batch.keys[found.gene].with_columns(
        path=np.arange(size) - listing.offsets[found.gene],
        weight=found.weight[listing.order] / genes.scale[found.gene],
    )
    return table, listing


def _concise_tables(answers: Answers, forests: Forests, found: Found) -> Tables:
    genes, chains = answers.genes, chain(forests, found)
    sizes = np.bincount(found.gene, found.n_nodes - chains.shared, len(genes))
    if (too_large := sizes > scope.MAX_NODES).any():
        message = scope.too_large("the carrier paths", "Use --form optimal.")
        answers.refuse(too_large, Status.TIMEOUT, message)
        found = Found(*(column[~too_large[found.gene]] for column in found))
        chains = chain(forests, found)
    return _carrier_tables(answers, forests, found, chains)


def _carrier_tables(answers: Answers, forests: Forests, found: Found, chains: Chains) -> Tables:
    genes = answers.genes
    carriers, carrier, start = spell_carriers(genes.graphs, forests, found, chains)
    carried = _listing(genes, carriers)
    intervals, listing = _numbered(genes, found)
    order = listing.order
    return {
        "genes": answers.gene_table(listing.n_paths),
        "paths": answers.tables(carried, weighted=False)["paths"],
        "intervals": intervals.with_columns(
            carrier=carrier[order] - carried.offsets[found.gene],
            start=start[order],
            end=start[order] + found.n_nodes[order],
        ),
    }


def _optimal_tables(answers: Answers, forests: Forests, found: Found) -> Tables:
    genes = answers.genes
    representatives, listing = _numbered(genes, found)
    found = Found(*(column[listing.order] for column in found))
    edge = np.where(found.n_nodes > 1, found.edge, -1)
    ends = _edge_columns(genes, edge)
    ends |= {"first": _node_ids(genes, found.first), "last": _node_ids(genes, found.last)}
    return {
        "genes": answers.gene_table(listing.n_paths),
        "paths": answers.tables(_listing(genes, no_paths()))["paths"],
        "representatives": representatives.with_columns(**ends),
        "extensions": _extensions(genes, forests, listing.n_paths > 0),
    }


def _extensions(genes: Genes, forests: Forests, has_paths: np.ndarray) -> pl.DataFrame:
    """The heavy edges at each node, along which a representative is extended."""
    gene = np.repeat(np.arange(len(genes)), np.diff(genes.graphs.node_start))
    back, ahead = forests.back.edge, forests.ahead.edge
    nodes = np.flatnonzero(has_paths[gene] & ((back >= 0) | (ahead >= 0)))
    before = _edge_columns(genes, back[nodes])
    after = _edge_columns(genes, ahead[nodes])
    columns = {"node": _node_ids(genes, nodes), "before": before["src"], "after": after["dst"]}
    if "edge" in before:
        columns |= {"edge_before": before["edge"], "edge_after": after["edge"]}
    return genes.batch.keys[gene[nodes]].with_columns(**columns)


def _node_ids(genes: Genes, nodes: Ints) -> pl.Series:
    return genes.ids.gather(genes.origins.slot[nodes])


def _edge_columns(genes: Genes, edges: Ints) -> dict[str, pl.Series]:
    """The input's `src`, `dst` and `edge` of these edges; null for -1."""
    rows = pl.Series(genes.origins.row[edges]).set(pl.Series(edges < 0), None)
    names = [name for name in ("src", "dst", "edge") if name in genes.batch.rows]
    return {name: genes.batch.rows[name].gather(rows) for name in names}
