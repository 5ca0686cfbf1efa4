"""Edge rows to graphs: number the nodes, find faults, sort topologically, add source and sink.

The result depends on a gene's rows and never on their order.
"""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled, group_into, sort_by, unfilled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.units import MAX_TOTAL

SOUND, BAD_FLOW, NO_ENDS, SELF_LOOP, REPEATED, CYCLE, OVERFLOW, UNBALANCED, TOO_LARGE = range(9)
STRANDED = 9
MAX_EDGES = 10_000_000
_MAX_SHIFT = 64
"""How far an insertion sort moves one edge of a node."""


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


class _Scratch(NamedTuple):
    """Room for the largest gene, so that no gene allocates. Rows count from the gene's first."""

    node: Ints
    """Each row's `src` and then each row's `dst`, as numbers."""
    slot: Ints
    """A slot for each number."""
    order: Ints
    rank: Ints
    """Each number's place in topological order; -1 for a node without edges."""
    keys: Ints
    spare: Ints
    offsets: Ints
    members: Ints
    stack: Ints


@hot
def _number_nodes(rows: Rows, first: int, size: int, scratch: _Scratch) -> int:
    """Number the ids from 1 by size, and give the number of a null `dst`. A null `src` is 0."""
    node, order, keys, table = scratch.node, scratch.order, scratch.keys, scratch.spare
    n_ids, shift = 0, len(rows.flow) - size
    for index in range(2 * size):
        slot = first + index + (shift if index >= size else 0)
        node[index] = 0 if index < size else -1
        if not rows.missing[slot]:
            keys[index], order[n_ids], n_ids = rows.code[slot], index, n_ids + 1
    low = high = keys[order[0]] if n_ids else 0
    for place in range(n_ids):
        low, high = min(low, keys[order[place]]), max(high, keys[order[place]])
    count = 0
    if 0 <= high - low < 2 * size:
        for code in range(high - low + 1):
            table[code] = 0
        for place in range(n_ids):
            table[keys[order[place]] - low] = 1
        for code in range(high - low + 1):
            count += table[code]
            table[code] = count
        for place in range(n_ids):
            node[order[place]] = table[keys[order[place]] - low]
    else:
        sort_by(keys, order, n_ids, table)
        for place in range(n_ids):
            count += place == 0 or keys[order[place]] != keys[order[place - 1]]
            node[order[place]] = count
    for index in range(2 * size):
        node[index] = count + 1 if node[index] < 0 else node[index]
        scratch.slot[node[index]] = first + index + (shift if index >= size else 0)
    scratch.slot[0] = scratch.slot[count + 1] = -1
    return count + 1


@hot
def _sort_rows(rows: Rows, first: int, size: int, sink: int, scratch: _Scratch) -> None:
    """Order the rows by `src`, `dst` and edge id."""
    for row in range(size):
        scratch.order[row] = row
        scratch.keys[row] = rows.edge[first + row] if len(rows.edge) else 0
    sort_by(scratch.keys, scratch.order, size if len(rows.edge) else 0, scratch.spare)
    for row in range(size):
        scratch.keys[row] = scratch.node[row] * (sink + 1) + scratch.node[size + row]
    sort_by(scratch.keys, scratch.order, size, scratch.spare)


@hot
def _row_fault(
    rows: Rows, first: int, size: int, sink: int, scratch: _Scratch, keep_zero: bool, walks: bool
) -> tuple[int, int]:
    """The first fault that shows in the rows themselves, and its row."""
    for index in range(size):
        if rows.flow[first + scratch.order[index]] < 0:
            return BAD_FLOW, first + scratch.order[index]
    total, last = 0, -1
    for index in range(size):
        row = scratch.order[index]
        src, dst = scratch.node[row], scratch.node[size + row]
        total += rows.flow[first + row]
        if src == 0 and dst == sink:
            return NO_ENDS, first + row
        if src == dst and not walks and (keep_zero or rows.flow[first + row] > 0):
            return SELF_LOOP, first + row
        if total > MAX_TOTAL:
            return OVERFLOW, first + row
        if last >= 0 and src == scratch.node[last] and dst == scratch.node[size + last]:
            named = len(rows.edge) > 0 and src != 0 and dst != sink
            if not named or rows.edge[first + row] == rows.edge[first + last]:
                return REPEATED, first + row
        last = row
    return SOUND, 0


@hot
def _rank_nodes(size: int, kept: int, sink: int, scratch: _Scratch, walks: bool) -> int:
    """Rank the nodes of the rows `order[:kept]`. Unless `walks`, give a node on a cycle; or -1.

    A depth-first search along incoming edges, which keeps nodes that are in order as they are.
    """
    node_of, order, rank, stack = scratch.node, scratch.order, scratch.rank, scratch.stack
    unseen, on_stack, in_order = -2, -3, True
    for node in range(sink):
        rank[node] = -1
    for edge in range(kept):
        src, dst = node_of[order[edge]], node_of[size + order[edge]]
        rank[src] = rank[dst] = unseen
        scratch.keys[edge], in_order = dst, in_order and src < dst
    rank[0], rank[sink], count = 0, unseen, 1
    if in_order:
        for node in range(1, sink + 1):
            if rank[node] == unseen:
                rank[node], count = count, count + 1
        return -1
    in_start, cursor = scratch.offsets, scratch.spare
    group_into(scratch.keys, kept, sink + 1, in_start, scratch.members)
    for node in range(sink + 1):
        cursor[node] = in_start[node]
    for root in range(1, sink + 1):
        depth = 1 if rank[root] == unseen else 0
        stack[0] = root
        while depth:
            node = stack[depth - 1]
            rank[node] = on_stack
            if cursor[node] == in_start[node + 1]:
                rank[node], count, depth = count, count + 1, depth - 1
                continue
            before = node_of[order[scratch.members[cursor[node]]]]
            cursor[node] += 1
            if rank[before] == on_stack and not walks:
                return before
            if rank[before] == unseen:
                stack[depth], depth = before, depth + 1
    return -1


@hot
def _put(
    graphs: Graphs, origins: Origins, edge: int, src: int, dst: int, flow: int, row: int
) -> int:
    graphs.src[edge], graphs.dst[edge], graphs.flow[edge], origins.row[edge] = src, dst, flow, row
    return edge + 1


@hot
def _write_edges(
    rows: Rows, gene: int, kept: int, scratch: _Scratch, graphs: Graphs, origins: Origins
) -> int:
    """Write the gene's edges in ranks, tie loose ends to source and sink, and give their end."""
    first, size = rows.start[gene], rows.start[gene + 1] - rows.start[gene]
    sink = graphs.node_start[gene + 1] - graphs.node_start[gene] - 1
    ranks, order, inflow, outflow = scratch.node, scratch.order, scratch.offsets, scratch.stack
    for node in range(sink + 1):
        inflow[node] = outflow[node] = -1
    for edge in range(kept):
        row = order[edge]
        src, dst = scratch.rank[ranks[row]], scratch.rank[ranks[size + row]]
        ranks[row], ranks[size + row] = src, dst
        outflow[src] = max(outflow[src], 0) + rows.flow[first + row]
        inflow[dst] = max(inflow[dst], 0) + rows.flow[first + row]
    sort_by(ranks, order, kept, scratch.spare)
    end, edge = graphs.edge_start[gene], 0
    for node in range(sink):
        while edge < kept and ranks[order[edge]] == node:
            row, edge = order[edge], edge + 1
            dst, flow = ranks[size + row], rows.flow[first + row]
            end = _put(graphs, origins, end, node, dst, flow, first + row)
        for head in range(1, sink if node == 0 else 0):
            if inflow[head] < 0:
                end = _put(graphs, origins, end, 0, head, outflow[head], -1)
        if node and outflow[node] < 0:
            end = _put(graphs, origins, end, node, sink, inflow[node], -1)
    return end


@hot
def _add_gene(
    rows: Rows,
    gene: int,
    keep_zero: bool,
    walks: bool,
    scratch: _Scratch,
    graphs: Graphs,
    origins: Origins,
) -> None:
    first, size = rows.start[gene], rows.start[gene + 1] - rows.start[gene]
    sink = _number_nodes(rows, first, size, scratch)
    _sort_rows(rows, first, size, sink, scratch)
    fault, place = _row_fault(rows, first, size, sink, scratch, keep_zero, walks)
    origins.n_nodes[gene], kept = sink - 1, 0
    for index in range(size):
        row = scratch.order[index]
        origins.n_edges[gene] += scratch.node[row] != 0 and scratch.node[size + row] != sink
        if keep_zero or rows.flow[first + row] > 0:
            scratch.order[kept], kept = row, kept + 1
    if fault == SOUND:
        on_cycle = _rank_nodes(size, kept, sink, scratch, walks)
        if on_cycle >= 0:
            fault, place = CYCLE, scratch.slot[on_cycle]
    origins.fault[gene], origins.place[gene] = fault, place
    if fault == SOUND:
        for node in range(sink + 1):
            if scratch.rank[node] >= 0:
                origins.slot[graphs.node_start[gene] + scratch.rank[node]] = scratch.slot[node]
        graphs.node_start[gene + 1] += scratch.rank[sink] + 1
        graphs.edge_start[gene + 1] = _write_edges(rows, gene, kept, scratch, graphs, origins)


@hot
def _add_rising_gene(
    rows: Rows, gene: int, scratch: _Scratch, graphs: Graphs, origins: Origins
) -> bool:
    """As `_add_gene`, by counting alone, for a sound gene whose ids are close and only rise.

    Most genes are such. For any other it gives False, and has left nothing that counts.
    """
    first, end, n_rows = rows.start[gene], rows.start[gene + 1], len(rows.flow)
    code, missing, flow, size = rows.code, rows.missing, rows.flow, end - first
    low = high = code[first + n_rows * missing[first]]
    total = n_edges = 0
    for row in range(first, end):
        src, dst = (
            code[row + n_rows * missing[row]],
            code[row + n_rows * (1 - missing[n_rows + row])],
        )
        n_missing, total = missing[row] + missing[n_rows + row], total + flow[row]
        if flow[row] <= 0 or total > MAX_TOTAL or n_missing == 2 or (not n_missing and src >= dst):
            return False
        low, high, n_edges = min(low, src), max(high, dst), n_edges + (not n_missing)
    if not 0 <= high - low < 2 * size:
        return False
    # Until they are ranked, nodes go by their distance from the lowest id, with the source as 0.
    sink, place, slot, rank = high - low + 2, scratch.node, scratch.slot, scratch.rank
    inflow, outflow, cursor = scratch.offsets, scratch.stack, scratch.spare
    for node in range(sink + 1):
        inflow[node] = outflow[node] = cursor[node] = 0
    for row in range(first, end):
        src = 0 if missing[row] else code[row] - low + 1
        dst = sink if missing[n_rows + row] else code[n_rows + row] - low + 1
        place[row - first], place[size + row - first] = src, dst
        slot[src], slot[dst] = row, n_rows + row
        outflow[src] += flow[row]
        inflow[dst] += flow[row]
        cursor[src] += 1
    base, count, n_starts = graphs.node_start[gene], 1, cursor[0]
    for node in range(1, sink):
        rank[node], origins.slot[base + count] = count, slot[node]
        count += inflow[node] + outflow[node] > 0
    rank[0], rank[sink] = 0, count
    origins.slot[base] = origins.slot[base + count] = -1
    begin, cursor[0] = scratch.members, graphs.edge_start[gene]
    begin[0], edge = cursor[0], cursor[0] + n_starts
    for node in range(1, sink):
        if outflow[node] and not inflow[node]:
            edge = _put(graphs, origins, edge, 0, rank[node], outflow[node], -1)
    for node in range(1, sink):
        begin[node], cursor[node], edge = edge, edge, edge + cursor[node]
        if inflow[node] and not outflow[node]:
            edge = _put(graphs, origins, edge, rank[node], count, inflow[node], -1)
    for row in range(first, end):
        src, dst = place[row - first], rank[place[size + row - first]]
        at = cursor[src]
        cursor[src] += 1
        while at > begin[src] and graphs.dst[at - 1] >= dst:
            if graphs.dst[at - 1] == dst or cursor[src] - at > _MAX_SHIFT:
                return False
            _put(
                graphs,
                origins,
                at,
                rank[src],
                graphs.dst[at - 1],
                graphs.flow[at - 1],
                origins.row[at - 1],
            )
            at -= 1
        _put(graphs, origins, at, rank[src], dst, flow[row], row)
    origins.n_nodes[gene], origins.n_edges[gene] = count - 1, n_edges
    graphs.node_start[gene + 1], graphs.edge_start[gene + 1] = base + count + 1, edge
    return True


@kernel
def build_graphs(rows: Rows, keep_zero: bool, walks: bool) -> tuple[Graphs, Origins]:
    """The graphs of a batch, in arrays that may be too long.

    Unless `keep_zero`, a row without flow is as good as absent. For `walks`, cycles are no
    fault, and their edges may lead to an earlier node.
    """
    n_genes, n_rows, room = len(rows.start) - 1, len(rows.flow), 0
    graphs = Graphs(
        filled(n_genes + 1, 0),
        filled(n_genes + 1, 0),
        unfilled(3 * n_rows),
        unfilled(3 * n_rows),
        unfilled(3 * n_rows),
    )
    origins = Origins(
        unfilled(2 * n_rows + 2 * n_genes),
        unfilled(3 * n_rows),
        filled(n_genes, 0),
        filled(n_genes, 0),
        filled(n_genes, SOUND),
        filled(n_genes, 0),
    )
    for gene in range(n_genes):
        room = max(room, 2 * min(rows.start[gene + 1] - rows.start[gene], MAX_EDGES) + 4)
    scratch = _Scratch(
        unfilled(room),
        unfilled(room),
        unfilled(room),
        unfilled(room),
        unfilled(room),
        unfilled(room),
        unfilled(room),
        unfilled(room),
        unfilled(room),
    )
    for gene in range(n_genes):
        size = rows.start[gene + 1] - rows.start[gene]
        graphs.node_start[gene + 1] = graphs.node_start[gene]
        graphs.edge_start[gene + 1] = graphs.edge_start[gene]
        if size > MAX_EDGES:
            origins.fault[gene], origins.n_edges[gene] = TOO_LARGE, size
        elif size and not _add_rising_gene(rows, gene, scratch, graphs, origins):
            _add_gene(rows, gene, keep_zero, walks, scratch, graphs, origins)
    return graphs, origins
