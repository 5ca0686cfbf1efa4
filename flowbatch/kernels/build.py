"""Edge rows to graphs: number the nodes, find faults, sort topologically, add source and sink.

The result depends on a gene's rows and never on their order.
"""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled, group_by, sorted_order
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.units import MAX_TOTAL

SOUND, BAD_FLOW, NO_ENDS, SELF_LOOP, REPEATED, CYCLE, OVERFLOW, UNBALANCED, TOO_LARGE = range(9)
MAX_EDGES = 10_000_000


class Rows(NamedTuple):
    """A batch's rows. With n rows, row r has its `src` in slot r and its `dst` in slot n + r."""

    start: Ints
    code: Ints
    """The node id in each slot."""
    missing: Ints
    """1 for a slot that is null."""
    edge: Ints
    """Each row's edge id; empty where the table has none."""
    flow: Ints
    """In units; negative where the value is unusable."""


class Origins(NamedTuple):
    """Where the nodes and edges of `Graphs` come from, and what is wrong with each gene."""

    slot: Ints
    """For each node a slot that holds its id; -1 for the source and the sink."""
    row: Ints
    """For each edge its row; -1 where it only ties a node without edges in or out to an end."""
    n_nodes: Ints
    n_edges: Ints
    fault: Ints
    place: Ints
    """The slot at fault, which for a row is the slot of its `src`."""


@inner
def _number_nodes(rows: Rows, first: int, size: int) -> tuple[Ints, Ints, int]:
    """Number the ids from 1 by size: the numbers of `src` then `dst`, a slot of each, and how many.

    A null `src` is node 0, and a null `dst` comes after all others.
    """
    slots, codes = filled(2 * size, 0), filled(2 * size, 0)
    for index in range(size):
        slots[index], slots[size + index] = first + index, len(rows.flow) + first + index
    low = high = rows.code[first]
    for index in range(2 * size):
        codes[index] = rows.code[slots[index]]
        low, high = min(low, codes[index]), max(high, codes[index])
    if 0 <= high - low < 4 * size:
        for index in range(2 * size):
            codes[index] -= low
        order = group_by(codes, 2 * size, high - low + 1)[1]
    else:
        order = sorted_order(codes, 2 * size)
    node, slot_of = filled(2 * size, 0), filled(2 * size + 2, -1)
    count, previous = 0, 0
    for index in order:
        if not rows.missing[slots[index]]:
            if count == 0 or codes[index] != previous:
                count, previous = count + 1, codes[index]
                slot_of[count] = slots[index]
            node[index] = count
    for index in range(size, 2 * size):
        if node[index] == 0:
            node[index] = count + 1
    return node, slot_of, count + 2


@inner
def _sort_rows(rows: Rows, first: int, src: Ints, dst: Ints, n_nodes: int) -> Ints:
    """A gene's rows by `src`, `dst` and edge id."""
    size = len(src)
    keys = filled(size, 0)
    by_id = sorted_order(rows.edge[first:] if len(rows.edge) else keys, size)
    for index in range(size):
        keys[index] = src[by_id[index]] * n_nodes + dst[by_id[index]]
    order = sorted_order(keys, size)
    for index in range(size):
        order[index] = by_id[order[index]]
    return order


@hot
def _row_fault(
    rows: Rows, first: int, order: Ints, src: Ints, dst: Ints, sink: int, keep_zero: bool
) -> tuple[int, int]:
    """The first fault that shows in the rows themselves, and its row."""
    for row in order:
        if rows.flow[first + row] < 0:
            return BAD_FLOW, first + row
    total, last = 0, -1
    for row in order:
        total += rows.flow[first + row]
        if src[row] == 0 and dst[row] == sink:
            return NO_ENDS, first + row
        if src[row] == dst[row] and (keep_zero or rows.flow[first + row] > 0):
            return SELF_LOOP, first + row
        if total > MAX_TOTAL:
            return OVERFLOW, first + row
        if last >= 0 and src[row] == src[last] and dst[row] == dst[last]:
            named = len(rows.edge) > 0 and src[row] != 0 and dst[row] != sink
            if not named or rows.edge[first + row] == rows.edge[first + last]:
                return REPEATED, first + row
        last = row
    return SOUND, 0


@inner
def _topological_ranks(src: Ints, dst: Ints, size: int, n_nodes: int) -> tuple[Ints, int]:
    """Each node's rank, -1 for one without edges; and a node on a cycle, or -1.

    A depth-first search along incoming edges, which keeps nodes that are in order as they are.
    """
    unseen, on_stack = -2, -3
    rank = filled(n_nodes, -1)
    for edge in range(size):
        rank[src[edge]] = rank[dst[edge]] = unseen
    in_start, in_edge = group_by(dst, size, n_nodes)
    stack, cursor = filled(n_nodes, 0), filled(n_nodes, 0)
    rank[0], rank[n_nodes - 1], count = 0, unseen, 1
    for root in range(1, n_nodes):
        depth = 1 if rank[root] == unseen else 0
        stack[0] = root
        while depth:
            node = stack[depth - 1]
            rank[node] = on_stack
            if in_start[node] + cursor[node] == in_start[node + 1]:
                rank[node], count, depth = count, count + 1, depth - 1
                continue
            before = src[in_edge[in_start[node] + cursor[node]]]
            cursor[node] += 1
            if rank[before] == on_stack:
                return rank, before
            if rank[before] == unseen:
                stack[depth], depth = before, depth + 1
    return rank, -1


@inner
def _write_edges(
    graphs: Graphs, rows_out: Ints, first: int, n_nodes: int, edges: tuple[Ints, Ints, Ints, Ints]
) -> int:
    """Write ranked edges from `first` on, tie loose ends to source and sink, and give the end."""
    src, dst, flow, row = edges
    inflow, outflow = filled(n_nodes, -1), filled(n_nodes, -1)
    for edge in range(len(src)):
        outflow[src[edge]] = max(outflow[src[edge]], 0) + flow[edge]
        inflow[dst[edge]] = max(inflow[dst[edge]], 0) + flow[edge]
    out_start, out_edge = group_by(src, len(src), n_nodes)
    end = first
    for node in range(n_nodes - 1):
        for edge in out_edge[out_start[node] : out_start[node + 1]]:
            graphs.src[end], graphs.dst[end], graphs.flow[end] = node, dst[edge], flow[edge]
            rows_out[end], end = row[edge], end + 1
        if node == 0:
            for head in range(1, n_nodes - 1):
                if inflow[head] < 0:
                    graphs.src[end], graphs.dst[end], graphs.flow[end] = 0, head, outflow[head]
                    end += 1
        elif outflow[node] < 0:
            graphs.src[end], graphs.dst[end], graphs.flow[end] = node, n_nodes - 1, inflow[node]
            end += 1
    return end


@kernel
def build_graphs(rows: Rows, keep_zero: bool) -> tuple[Graphs, Origins]:
    """The graphs of a batch. Unless `keep_zero`, a row without flow is as good as absent."""
    n_genes, n_rows = len(rows.start) - 1, len(rows.flow)
    graphs = Graphs(
        filled(n_genes + 1, 0),
        filled(n_genes + 1, 0),
        filled(3 * n_rows, 0),
        filled(3 * n_rows, 0),
        filled(3 * n_rows, 0),
    )
    origins = Origins(
        filled(2 * n_rows + 2 * n_genes, -1),
        filled(3 * n_rows, -1),
        filled(n_genes, 0),
        filled(n_genes, 0),
        filled(n_genes, SOUND),
        filled(n_genes, 0),
    )
    for gene in range(n_genes):
        first, size = rows.start[gene], rows.start[gene + 1] - rows.start[gene]
        graphs.node_start[gene + 1] = graphs.node_start[gene]
        graphs.edge_start[gene + 1] = graphs.edge_start[gene]
        if size > MAX_EDGES:
            origins.fault[gene], origins.n_edges[gene] = TOO_LARGE, size
        if size == 0 or size > MAX_EDGES:
            continue
        node, slot_of, n_nodes = _number_nodes(rows, first, size)
        tails, heads = node[:size], node[size:]
        origins.n_nodes[gene] = n_nodes - 2
        order = _sort_rows(rows, first, tails, heads, n_nodes)
        src, dst, flow, row = filled(size, 0), filled(size, 0), filled(size, 0), filled(size, 0)
        kept = 0
        for index in order:
            origins.n_edges[gene] += tails[index] != 0 and heads[index] != n_nodes - 1
            if keep_zero or rows.flow[first + index] > 0:
                src[kept], dst[kept] = tails[index], heads[index]
                flow[kept], row[kept] = rows.flow[first + index], first + index
                kept += 1
        origins.fault[gene], origins.place[gene] = _row_fault(
            rows, first, order, tails, heads, n_nodes - 1, keep_zero
        )
        if origins.fault[gene] != SOUND:
            continue
        rank, on_cycle = _topological_ranks(src, dst, kept, n_nodes)
        if on_cycle >= 0:
            origins.fault[gene], origins.place[gene] = CYCLE, slot_of[on_cycle]
            continue
        for index in range(n_nodes):
            if rank[index] >= 0:
                origins.slot[graphs.node_start[gene] + rank[index]] = slot_of[index]
        for index in range(kept):
            src[index], dst[index] = rank[src[index]], rank[dst[index]]
        n_ranked = rank[n_nodes - 1] + 1
        edges = (src[:kept], dst[:kept], flow[:kept], row[:kept])
        graphs.node_start[gene + 1] += n_ranked
        graphs.edge_start[gene + 1] = _write_edges(
            graphs, origins.row, graphs.edge_start[gene], n_ranked, edges
        )
    return graphs, origins
