"""The only place where the tables of imported reads become arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from flowbatch.assembly.evidence import (
    END_SUMS,
    FLOW_SCALE,
    NODE_SUMS,
    OUTSIDE,
    Evidence,
    distinct_fragments,
    totals,
)
from flowbatch.assembly.parameters import READ_MODEL
from flowbatch.kernels.assembly.frames import Sequences
from flowbatch.kernels.assembly.reads import Fragments, Reads, thread_runs
from flowbatch.kernels.jit import Floats, Ints, Mask
from flowbatch.kernels.paths import Paths
from flowbatch.route.problem import Problem
from flowbatch.route.read import as_floats, read_problem
from flowbatch.route.solutions import (
    NO_SOLUTIONS,
    NONE,
    Solutions,
    offsets_of,
    owners,
    solutions_of,
)
from flowbatch.tables.batch import GENE_INDEX, Batch
from flowbatch.tables.columns import as_ints

Libraries = Mapping[str, Mapping[str, Any]]
"""For each sample, what `import` notes of its reads."""

EDGE_FACTS = (
    *("kind", "anchor", "multi", "clean", "edits", "tagged"),
    *("canonical", "in_guide", "direct_repeat", "site_strength", "inferred"),
)
NODE_FACTS = ("start", "end", "covered", "multi", "is_minus", "a_beyond")
LIBRARY = {
    "long": 0.0,
    "has_fragments": 1.0,
    "minor_splicing": 0.008,
    "evenness": 0.6,
    "guide_share": np.nan,
}
"""What `import` notes of a sample, and the values of one that it has no note of."""
KINDS = ("junction", "adjacent", "tip", "step", "guide", "excess", "hint")
GUIDE_NAMES = ("transcript", "gene_id", "gene_name")

_COUNTS = ("count", "at_start", "at_end", *OUTSIDE, "poly_a")
_MOST = 1e12
"""Larger depths and counts are taken for this."""
_USUAL_READ = 100.0
_UNPLACED = "a node has no start and end in the nodes table. Import the reads again."


class _Runs(NamedTuple):
    """Runs of nodes. A fragment has one or more."""

    gene: Ints
    is_first: Ints
    size: Ints
    nodes: Ints
    counts: Floats


def read_evidence(batch: Batch, libraries: Libraries, pool: bool) -> Evidence:
    """A batch's graphs, with its nodes, fragments and guide.

    A fragment's nodes and edges that the graph lacks are passed over.
    """
    problem = read_problem(batch, "observed" if pool else "measured")
    graphs, side = problem.graphs, batch.side
    flow = graphs.flow / problem.scale[owners(graphs.edge_start)]
    units = np.ceil(np.minimum(flow, _MOST) * FLOW_SCALE - 1e-6).astype(np.int64)
    numbering = _Numbering(problem)
    nodes, edges = _node_columns(problem, numbering), _edge_columns(problem)
    length = np.clip(np.nan_to_num(nodes["end"] - nodes["start"]), 0, _MOST).astype(np.int64)
    is_unplaced = (length == 0) & (problem.source.origins.slot >= 0)
    unplaced = np.unique(owners(graphs.node_start)[is_unplaced])
    library, span = _libraries(problem, libraries)
    is_junction = as_ints(edges["kind"] == KINDS.index("junction"))
    runs = _runs(numbering, side.get("fragments"))
    has_none = (library["has_fragments"] == 0) | ("fragments" not in side)
    implied = _implied_runs(problem, has_none, flow * is_junction, nodes["flow"] * length)
    both = _Runs._make(map(np.concatenate, zip(runs, implied, strict=True)))
    fragments = _fragments(problem, both)
    reads = Reads(fragments, length, is_junction, span, library["long"] > 0, READ_MODEL)
    nodes |= _end_sums(problem, runs)
    sequences = _sequences(numbering, side["sequences"], length) if "sequences" in side else None
    guide = _guide(problem, numbering, side.get("guide"))
    problem = replace(
        problem,
        graphs=graphs._replace(flow=units),
        measured=units,
        scale=np.full(len(problem), float(FLOW_SCALE)),
    )
    n_fragments = totals(both.gene, _amounts(both.counts[:, 0]) * (both.is_first > 0), len(problem))
    problem = problem.without(unplaced, _UNPLACED)
    return Evidence(problem, reads, edges, nodes, library, *guide, n_fragments, sequences)


class _Numbering:
    """From the ids that side tables use to the nodes of the batch."""

    def __init__(self, problem: Problem) -> None:
        slot, self._start = problem.source.origins.slot, problem.graphs.node_start
        real, self.gene = np.flatnonzero(slot >= 0), owners(self._start)
        keys = self._keys(self.gene[real], problem.source.ids.gather(slot[real]))
        order = np.argsort(keys, kind="stable")
        self._known, self._node = np.append(keys[order], 1 << 62), np.append(real[order], -1)

    def nodes(self, gene: Ints, ids: pl.Series) -> Ints:
        """The number of each within the batch, or -1."""
        keys = self._keys(gene, ids)
        place = np.searchsorted(self._known, keys)
        return np.where((self._known[place] == keys) & (keys >= 0), self._node[place], -1)

    def runs(self, rows: pl.DataFrame) -> tuple[Ints, Ints, Ints]:
        """Each row's gene, and the offsets and numbers within the gene of its `nodes`."""
        gene, sizes = as_ints(rows[GENE_INDEX]), as_ints(rows["nodes"].list.len().fill_null(0))
        owner = np.repeat(gene, sizes)
        nodes = self.nodes(owner, rows["nodes"].filter(sizes > 0).explode())
        return gene, offsets_of(sizes), np.maximum(nodes - self._start[owner], -1)

    @staticmethod
    def _keys(gene: Ints, ids: pl.Series) -> Ints:
        codes = as_ints(ids.cast(pl.UInt32, strict=False).cast(pl.Int64).fill_null(-1))
        return gene << 32 | codes


def _column(rows: pl.DataFrame, name: str) -> Floats:
    """With NaN where it is null or absent, and for one more row."""
    values = as_floats(rows[name].cast(pl.Float64)) if name in rows else np.full(len(rows), np.nan)
    return np.append(values, np.nan)


def _amounts(values: Floats) -> Floats:
    return np.clip(np.nan_to_num(values), 0, _MOST)


def _edge_columns(problem: Problem) -> dict[str, Floats]:
    rows = problem.source.batch.rows
    kind = rows["kind"].cast(pl.Enum(KINDS), strict=False).to_physical()
    columns = {name: _column(rows.with_columns(kind), name)[problem.row] for name in EDGE_FACTS}
    columns["kind"][problem.row < 0] = KINDS.index("tip")
    return columns


def _node_columns(problem: Problem, numbering: _Numbering) -> dict[str, Floats]:
    rows = problem.source.batch.side["nodes"].with_columns(
        is_minus=pl.col("strand").eq_missing("-")
    )
    row = np.full(problem.graphs.node_start[-1] + 1, -1)
    row[numbering.nodes(as_ints(rows[GENE_INDEX]), rows["node"])] = np.arange(len(rows))
    columns = {name: _column(rows, name)[row[:-1]] for name in NODE_FACTS}
    return columns | {name: _amounts(_column(rows, name)[row[:-1]]) for name in NODE_SUMS}


def _libraries(problem: Problem, libraries: Libraries) -> tuple[dict[str, Floats], Floats]:
    """`Evidence.library` and `Reads.span`."""
    keys, names = problem.source.batch.keys, list(libraries)
    sample = np.zeros(len(keys), np.int64)
    if "sample" in keys:
        found = keys["sample"].cast(pl.String).replace_strict(names, range(len(names)), default=-1)
        sample = as_ints(found)
    noted: list[dict[str, Any]] = [LIBRARY | dict(each) for each in [*libraries.values(), {}]]
    for each in noted:
        each["has_fragments"] = each.get("fragments") != 0
        each["long"] = each.get("reads") == "long" and each["has_fragments"]
    library = {name: np.array([each[name] for each in noted], float)[sample] for name in LIBRARY}
    lengths = [max(each.get("fragment_length", 0), each.get("read_length", 0)) for each in noted]
    return library, np.array([length or _USUAL_READ for length in lengths], float)[sample]


def _runs(numbering: _Numbering, rows: pl.DataFrame | None) -> _Runs:
    if rows is None or rows.is_empty():
        return _Runs(NONE, NONE, NONE, NONE, np.zeros((0, len(_COUNTS))))
    rows = rows.sort(GENE_INDEX, "fragment", pl.col("nodes").list.first())
    number = as_ints(rows.select(pl.struct(GENE_INDEX, "fragment").rle_id()).to_series())
    gene, offsets, nodes = numbering.runs(rows)
    counts = [_column(rows, name)[:-1] for name in _COUNTS]
    return _Runs(gene, np.diff(number, prepend=-1), np.diff(offsets), nodes, np.stack(counts, 1))


def _implied_runs(problem: Problem, genes: Mask, junction_reads: Floats, bases: Floats) -> _Runs:
    """Where only junctions and depth are known: reads across one junction, or within one node."""
    graphs, start = problem.graphs, problem.graphs.node_start
    edge_gene, node_gene = owners(graphs.edge_start), owners(start)
    edges, nodes = np.flatnonzero(genes[edge_gene]), np.flatnonzero(genes[node_gene])
    ends = np.column_stack([graphs.src[edges], graphs.dst[edges]]).ravel()
    spliced = np.repeat(start[edge_gene[edges]], 2) + ends
    spliced = np.bincount(spliced, np.repeat(junction_reads[edges] / 2, 2), start[-1])
    gene = np.append(edge_gene[edges], node_gene[nodes])
    count = np.append(junction_reads[edges], (bases / _USUAL_READ - spliced)[nodes])
    return _Runs(
        gene,
        np.ones(len(gene), np.int64),
        np.repeat([2, 1], [len(edges), len(nodes)]),
        np.append(ends, nodes - start[node_gene[nodes]]),
        np.outer(count, [name == "count" for name in _COUNTS]),
    )


def _fragments(problem: Problem, runs: _Runs) -> Fragments:
    heads, start = np.flatnonzero(runs.is_first), problem.graphs.node_start
    number, offsets = np.cumsum(runs.is_first) - 1, offsets_of(runs.size)
    steps = thread_runs(problem.graphs, runs.gene, number, offsets, runs.nodes)
    fragments = Fragments(heads, *steps, *_amounts(runs.counts[heads, :3]).T)
    return distinct_fragments(fragments, start[runs.gene[heads]], start[-1])[0]


def _end_sums(problem: Problem, runs: _Runs) -> dict[str, Floats]:
    start, offsets = problem.graphs.node_start, offsets_of(runs.size)
    nodes = np.append(runs.nodes, 0)
    heads = np.flatnonzero(runs.is_first)
    first, last = nodes[offsets[heads]], nodes[offsets[np.append(heads, len(runs.size))[1:]] - 1]
    base, columns = start[runs.gene[heads]], runs.counts[heads].T[[3, 4, 5, 0]]
    return {
        name: totals(base + node.clip(0), _amounts(counts) * (node > 0), start[-1])
        for name, node, counts in zip(END_SUMS, (first, last, last, last), columns, strict=True)
    }


def _sequences(numbering: _Numbering, rows: pl.DataFrame, length: Ints) -> Sequences:
    """A gene has none unless all its nodes have theirs, at their own lengths."""
    node, bases = numbering.nodes(as_ints(rows[GENE_INDEX]), rows["node"]), rows["bases"]
    offsets = offsets_of(as_ints(bases.str.len_bytes().fill_null(0)))
    start, end = np.zeros((2, len(length) + 1), np.int64)
    start[node], end[node] = offsets[:-1], offsets[1:]
    is_whole = ~np.isin(numbering.gene, numbering.gene[(end - start)[:-1] != length])
    letters = np.frombuffer(bases.str.join().cast(pl.Binary).item(), np.uint8)
    return Sequences(letters, start[:-1] * is_whole, end[:-1] * is_whole)


def _guide(
    problem: Problem, numbering: _Numbering, rows: pl.DataFrame | None
) -> tuple[Solutions, pl.DataFrame]:
    """Those of its transcripts that run from a start to an end."""
    names = pl.DataFrame(schema=dict.fromkeys(GUIDE_NAMES, pl.String))
    if rows is None or rows.is_empty():
        return NO_SOLUTIONS, names
    rows, graphs = rows.sort(GENE_INDEX, "transcript", "path"), problem.graphs
    gene, offsets, nodes = numbering.runs(rows)
    sink = np.diff(graphs.node_start)[gene] - 1
    places = np.column_stack([offsets[:-1], offsets[1:]]).ravel()
    nodes = np.insert(nodes, places, np.column_stack([0 * sink, sink]).ravel())
    offsets = offsets + 2 * np.arange(len(offsets))
    first, _, edges, _ = thread_runs(graphs, gene, np.arange(len(gene)), offsets, nodes)
    n_edges = np.bincount(owners(first), edges >= 0, len(gene)).astype(np.int64)
    paths = Paths(len(gene), gene, 0 * gene, offsets_of(n_edges), edges[edges >= 0])
    is_whole = n_edges == np.diff(offsets) - 1
    names = pl.concat(
        [names, rows.select(n for n in GUIDE_NAMES if n in rows)], how="diagonal_relaxed"
    )
    return solutions_of(paths).where(is_whole), names.filter(is_whole)
