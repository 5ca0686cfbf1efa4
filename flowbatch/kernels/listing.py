"""Paths on their way out: put in order, spelled as nodes, and added up again."""

from flowbatch.kernels.arrays import filled, group_by, sort_by, unfilled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, kernel
from flowbatch.kernels.paths import Paths


@kernel
def arrange(paths: Paths, listing: Ints, n_listings: int) -> tuple[Ints, Ints]:
    """Offsets and path indexes that group the paths by `listing`, heaviest first in each."""
    offsets, order = group_by(listing, paths.size, n_listings)
    keys, spare = unfilled(paths.size), unfilled(paths.size)
    for path in range(paths.size):
        keys[path] = -paths.weight[path]
    for group in range(n_listings):
        size = offsets[group + 1] - offsets[group]
        if size > 1:
            sort_by(keys, order[offsets[group] :], size, spare)
    return offsets, order


@kernel
def spell(
    graphs: Graphs, paths: Paths, order: Ints, label: Ints, of_nodes: bool
) -> tuple[Ints, Ints]:
    """Offsets and labels of the real nodes, or else the real edges, of the paths in `order`.

    A path that is just the node v has `~v` in place of its edges.
    """
    offsets, labels = filled(len(order) + 1, 0), filled(paths.start[paths.size] + paths.size, 0)
    end = 0
    for index in range(len(order)):
        path = order[index]
        gene = paths.gene[path]
        base, first_edge = graphs.node_start[gene], graphs.edge_start[gene]
        sink = graphs.node_start[gene + 1] - base - 1
        for step in range(paths.start[path], paths.start[path + 1]):
            if paths.edges[step] < 0:
                labels[end], end = (
                    label[base + ~paths.edges[step]] if of_nodes else 0,
                    end + of_nodes,
                )
                continue
            edge = first_edge + paths.edges[step]
            src, dst = graphs.src[edge], graphs.dst[edge]
            if of_nodes and src != 0 and step == paths.start[path]:
                labels[end], end = label[base + src], end + 1
            if dst != sink and (of_nodes or src != 0):
                labels[end], end = label[base + dst] if of_nodes else label[edge], end + 1
        offsets[index + 1] = end
    return offsets, labels[:end]


@kernel
def add_up(
    graphs: Graphs, paths: Paths, offsets: Ints, order: Ints, divisor: Ints, row: Ints
) -> tuple[Ints, Ints]:
    """How far each listing's paths are from the flow of the rows: in all, and on the worst edge.

    Both are in units over the listing's `divisor`. The worst is -1 where a path has no weight or
    does not run from source to sink, and for a listing without paths.
    """
    n_listings = len(offsets) - 1
    total, worst = filled(n_listings, 0), filled(n_listings, -1)
    rest = filled(len(graphs.src), 0)
    for listing in range(n_listings):
        if offsets[listing] == offsets[listing + 1]:
            continue
        gene = paths.gene[order[offsets[listing]]]
        first, end = graphs.edge_start[gene], graphs.edge_start[gene + 1]
        sink = graphs.node_start[gene + 1] - graphs.node_start[gene] - 1
        for edge in range(first, end):
            rest[edge] = graphs.flow[edge] * divisor[listing]
        whole = True
        for path in order[offsets[listing] : offsets[listing + 1]]:
            node = 0
            for step in range(paths.start[path], paths.start[path + 1]):
                edge = first + paths.edges[step]
                if not first <= edge < end or graphs.src[edge] != node:
                    node = -1
                    break
                rest[edge] -= paths.weight[path]
                node = graphs.dst[edge]
            whole = whole and node == sink and paths.weight[path] > 0
        if whole:
            worst[listing] = 0
            for edge in range(first, end):
                if row[edge] >= 0:
                    total[listing] += abs(rest[edge])
                    worst[listing] = max(worst[listing], abs(rest[edge]))
    return total, worst


@kernel
def excess_flows(graphs: Graphs, paths: Paths, order: Ints) -> Ints:
    """The flow that must follow each whole path: its first edge's, less what can leak after it."""
    outflow = filled(graphs.node_start[len(graphs.node_start) - 1], 0)
    for gene in range(len(graphs.node_start) - 1):
        for edge in range(graphs.edge_start[gene], graphs.edge_start[gene + 1]):
            outflow[graphs.node_start[gene] + graphs.src[edge]] += graphs.flow[edge]
    excess = filled(len(order), 0)
    for index in range(len(order)):
        path = order[index]
        base, first = graphs.node_start[paths.gene[path]], graphs.edge_start[paths.gene[path]]
        left = graphs.flow[first + paths.edges[paths.start[path]]]
        for step in range(paths.start[path] + 1, paths.start[path + 1]):
            edge = first + paths.edges[step]
            left = max(left - outflow[base + graphs.src[edge]] + graphs.flow[edge], 0)
        excess[index] = left
    return excess
