"""Clearing the common genes of a plain decomposition by sums over arrays, without a join.

A gene is cleared if its input is a plain flow and its rows of the result break no rule. It may fail
to be for no fault, as with rounded decimals: the rules then judge it, and they alone word faults.
So every rule about a plain decomposition needs a condition here that is at least as strict.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.checks.evidence import Options
from flowbatch.checks.faults import GENE
from flowbatch.checks.inputs import MAX_EDGES, as_float, cycle_faults, gene_scales
from flowbatch.options import DecomposeOptions
from flowbatch.tables.batch import Batch
from flowbatch.tables.columns import as_ints, id_codes

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_PLAIN_OPTIONS = {"method", "effort", "time_limit", "weights"}
_PLAIN_PATHS = {GENE, "solution", "path", "weight", "nodes", "excess"}
_EXACT = 2.0**52
"""Whole floats add up exactly below this."""


class _Numbered(NamedTuple):
    """Nodes as numbers below `size`, which no two genes share. A null is 0."""

    src: Ints
    dst: Ints
    visits: Ints
    """The nodes of all paths, one after another."""
    size: int


class _Flows(NamedTuple):
    """In units: what each node takes and gives, and how much of that by rows with a null end."""

    takes: Floats
    gives: Floats
    starts: Floats
    ends: Floats


def cleared_genes(batch: Batch, options: Options) -> Mask:
    """For each gene of a batch with the result of `decompose` beside it, whether it is sound."""
    if not _is_plain(batch, options):
        return np.zeros(len(batch), bool)
    n_rows, paths = np.diff(batch.offsets), batch.side["paths"]
    ok, gene = (n_rows > 0) & (n_rows <= MAX_EDGES), np.repeat(np.arange(len(batch)), n_rows)
    if (is_empty := paths["nodes"].list.len().fill_null(0) == 0).any():
        ok[paths[GENE].filter(is_empty).to_numpy()], paths = False, paths.filter(~is_empty)
    if paths.is_empty():
        return ok & False
    owner, lengths = as_ints(paths[GENE]), as_ints(paths["nodes"].list.len())
    nodes = _number_nodes(batch, gene, paths["nodes"].explode(), np.repeat(owner, lengths), ok)
    flow, scale = _in_units(batch.rows, gene, options, ok)
    scaled = _floats(paths["weight"]) * scale[owner]
    weight = np.rint(np.nan_to_num(scaled).clip(0, _EXACT))
    is_whole = np.abs(scaled - weight) <= (scale[owner] > 1) * 1e-14 * weight
    ok[owner[~is_whole | (weight < 1)]] = False
    _require_order(paths, owner, ok)

    # The paths add up on every row, and start and end only where they may. So the flow balances.
    is_edge, stops = (nodes.src > 0) & (nodes.dst > 0), np.cumsum(lengths)
    _require_acyclic(nodes.src[is_edge], nodes.dst[is_edge], gene[is_edge], ok)
    row = _rows_taken(nodes, gene, np.repeat(owner, lengths - 1), stops, ok)
    loads = np.bincount(row, np.repeat(weight, lengths - 1), len(flow))
    ok[gene[is_edge & (loads != flow)]] = False
    gene_of_node = np.full(nodes.size, len(ok))
    gene_of_node[nodes.src] = gene_of_node[nodes.dst] = gene
    gene_of_node[0], flows = len(ok), _node_flows(nodes, flow)
    first, last = nodes.visits[stops - lengths], nodes.visits[stops - 1]
    for end, due, total in ((first, flows.starts, flows.takes), (last, flows.ends, flows.gives)):
        ok[owner[gene_of_node[end] != owner]] = False
        ok[gene_of_node[(np.bincount(end, weight, nodes.size) != due) & (total > 0)]] = False

    steps = np.append(0, stops - np.arange(1, len(stops) + 1))
    leaks = _sums((flows.gives[nodes.src] - flow).clip(0, _EXACT).astype(np.int64)[row], steps)
    enters = np.where(flows.takes[first] > 0, flows.starts[first], flows.gives[first])
    excess = (enters - leaks - (flows.gives - flows.ends)[last]).clip(0) / scale[owner]
    ok[owner[_floats(paths["excess"]) != excess]] = False
    hashes = _sums(pl.Series(nodes.visits).hash().to_numpy(), np.append(0, stops))
    ok[owner[pl.Series(hashes).is_duplicated().to_numpy()]] = False  # Perhaps one path twice.

    def count(genes: Ints) -> Ints:
        return np.bincount(genes, minlength=len(ok) + 1)[:-1]

    enough = n_rows - count(gene_of_node[(flows.takes > 0) & (flows.gives > 0)])
    sizes = count(gene_of_node), count(gene[is_edge]), count(owner)
    _require_figures(batch.side["genes"], *sizes, enough, ok)
    return ok


def _node_flows(nodes: _Numbered, flow: Floats) -> _Flows:
    sums: list[NDArray] = [
        np.bincount(end[chosen], flow[chosen], nodes.size)
        for end, chosen in (
            (nodes.dst, slice(None)),
            (nodes.src, slice(None)),
            (nodes.dst, np.flatnonzero(nodes.src == 0)),
            (nodes.src, np.flatnonzero(nodes.dst == 0)),
        )
    ]
    for each in sums:
        each[0] = 0
    return _Flows(*sums)


def _sums(values: NDArray, offsets: Ints) -> NDArray:
    """Of each range of integers, even an empty one. The running sum may wrap around."""
    running = np.zeros(len(values) + 1, values.dtype)
    np.cumsum(values, out=running[1:])
    return np.diff(running[offsets])


def _is_plain(batch: Batch, options: Options) -> bool:
    """Any other option, table or column may have rules of its own."""
    return (
        all(
            value == getattr(DecomposeOptions, n, None)
            for n, value in options.items()
            if n not in _PLAIN_OPTIONS
        )
        and {*batch.rows.columns} == {"src", "dst", "flow"}
        and {*batch.side} == {"genes", "paths"}
        and {*batch.side["paths"].columns} == _PLAIN_PATHS
        and batch.rows.height > 0
    )


def _floats(values: pl.Series) -> Floats:
    """A null becomes NaN, which equals nothing."""
    return values.cast(pl.Float64).to_numpy()


def _number_nodes(
    batch: Batch, gene: Ints, visits: pl.Series, visitor: Ints, ok: Mask
) -> _Numbered:
    """`gene` goes by rows, and `visitor` is the gene of each visit."""
    src, dst, size = batch.rows["src"], batch.rows["dst"], batch.rows.height
    ids = pl.concat([src.fill_null(dst), dst.fill_null(src), visits])
    codes, owner = id_codes(ids), np.concatenate([gene, gene, visitor])
    if ids.has_nulls():
        ok[owner[ids.is_null().to_numpy()]] = False
    if int(codes.max()) - int(codes.min()) > (1 << 61) // len(ok):
        codes = id_codes(ids.rank("dense"))
    filled, (low, high) = np.flatnonzero(np.diff(batch.offsets)), np.zeros((2, len(ok)), np.int64)
    ends, starts = codes[: 2 * size].reshape(2, size), batch.offsets[filled]
    low[filled] = np.minimum.reduceat(np.minimum(*ends), starts)
    high[filled] = np.maximum.reduceat(np.maximum(*ends), starts)
    spans, numbers = high - low + 1, codes - low[owner]
    if (is_astray := numbers.view(np.uint64) >= spans.view(np.uint64)[owner]).any():
        ok[owner[is_astray]], numbers[is_astray] = False, 0
    numbers += (np.cumsum(spans) - spans + 1)[owner]
    if spans.sum() > len(numbers):
        numbers = as_ints(pl.Series(numbers).rank("dense"))
    tails, heads = numbers[: 2 * size].reshape(2, size)
    n_numbers = int(numbers.max()) + 1
    tails[src.is_null().to_numpy()] = heads[dst.is_null().to_numpy()] = 0
    return _Numbered(tails, heads, numbers[2 * size :], n_numbers)


def _in_units(rows: pl.DataFrame, gene: Ints, options: Options, ok: Mask) -> tuple[Floats, Floats]:
    """Each flow in units of its gene's last decimal, and each gene's units for a flow of 1."""
    flow, scale = _floats(rows.select(as_float(rows, "flow")).to_series()), np.ones(len(ok))
    is_usable = (flow > 0) & (flow < _EXACT)
    ok[gene[~is_usable]], flow = False, np.where(is_usable, flow, 1.0)
    if options.get("weights") == "integer":
        ok[gene[flow != np.rint(flow)]] = False
    elif (flow != np.rint(flow)).any():
        units = gene_scales(pl.DataFrame({GENE: gene, "flow": flow}), ["flow"])
        scale[units[GENE].to_numpy()] = units["scale"].to_numpy()
        ok[units.filter(pl.col("noise") > 0)[GENE].to_numpy()] = False
    flow = np.rint(flow * scale[gene])
    ok &= np.bincount(gene, flow, len(ok)) < _EXACT
    return flow, scale


def _require_acyclic(src: Ints, dst: Ints, gene: Ints, ok: Mask) -> None:
    is_unsorted = np.zeros(len(ok), bool)
    is_unsorted[gene[src >= dst]] = True
    if is_unsorted.any():
        ok[gene[src == dst]] = False
        edges = pl.DataFrame({GENE: gene, "src": src, "dst": dst})
        ok[cycle_faults(edges.filter((is_unsorted & ok)[gene]))[GENE].to_numpy()] = False


def _rows_taken(nodes: _Numbered, gene: Ints, owner: Ints, stops: Ints, ok: Mask) -> Ints:
    """The row of each step between two nodes of a path. `owner` is the gene of each step."""
    keys = nodes.src * nodes.size + nodes.dst
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    ok[gene[order[1:][keys[1:] == keys[:-1]]]] = False
    steps = np.delete(nodes.visits[:-1] * nodes.size + nodes.visits[1:], stops[:-1] - 1)
    place = np.searchsorted(keys, steps).clip(max=len(keys) - 1)
    row, is_astray = order[place], keys[place] != steps
    ok[owner[is_astray]] = ok[gene[row[is_astray]]] = False
    return row


def _require_order(paths: pl.DataFrame, owner: Ints, ok: Mask) -> None:
    """One solution, whose paths count from 0 with the heaviest first."""
    number, weight = np.arange(len(owner)) - np.searchsorted(owner, owner), _floats(paths["weight"])
    ok[owner[(_floats(paths["path"]) != number) | (_floats(paths["solution"]) != 0)]] = False
    ok[owner[1:][(number[1:] > 0) & (weight[1:] > weight[:-1])]] = False


def _require_figures(
    genes: pl.DataFrame, n_nodes: Ints, n_edges: Ints, n_paths: Ints, enough: Ints, ok: Mask
) -> None:
    """Each gene has one row, with its true sizes and a status that fits its bound."""
    index, bound = as_ints(genes[GENE]), pl.col("lower_bound")
    ok &= np.bincount(index, minlength=len(ok)) == 1
    is_proven = (pl.col("status") == "optimal") & pl.col("proof").is_not_null()
    is_open = (pl.col("status") == "feasible") & (bound < pl.col("n_paths"))
    is_right = pl.all_horizontal(
        pl.col("n_nodes") == pl.Series(n_nodes[index]),
        pl.col("n_edges") == pl.Series(n_edges[index]),
        pl.col("n_paths") == pl.Series(n_paths[index]),
        pl.col("error") == 0,
        bound <= pl.Series(enough[index]),
        (is_proven & (bound == pl.col("n_paths"))) | is_open,
    )
    ok[index[~genes.select(is_right.fill_null(False)).to_series().to_numpy()]] = False
