"""Which stretches of one minimum decomposition the others have too.

`reach` has a value for each place in the paths' edges, as in `windows`.
"""

from flowbatch.kernels.arrays import filled, group_by
from flowbatch.kernels.graph import Graphs, graph_of
from flowbatch.kernels.jit import Ints, kernel
from flowbatch.kernels.paths import Paths, add_path, no_paths
from flowbatch.kernels.safety.forests import Forests
from flowbatch.kernels.safety.windows import add_maximal


@kernel
def sorted_by_gene(paths: Paths, n_genes: int) -> tuple[Paths, Ints]:
    """The paths gene by gene, and where each gene's begin."""
    offsets, order = group_by(paths.gene, paths.size, n_genes)
    ordered = no_paths()
    for path in order:
        first, end = paths.start[path], paths.start[path + 1]
        route = paths.edges[first:]
        ordered = add_path(ordered, paths.gene[path], paths.weight[path], route, end - first)
    return ordered, offsets


@kernel
def reach_bounds(
    graphs: Graphs, forests: Forests, paths: Paths, rounding: Ints
) -> tuple[Ints, Ints]:
    """The reach that all decompositions of the flow share, and the reach to each path's end."""
    size = paths.start[paths.size]
    proven, possible = filled(size, 0), filled(size, 0)
    leaked = filled(size + 1, 0)
    for path in range(paths.size):
        gene, first, last = paths.gene[path], paths.start[path] + 1, paths.start[path + 1] - 1
        base, end = graphs.edge_start[gene], first
        leaked[first] = 0
        for place in range(first, last):
            edge = base + paths.edges[place]
            leak = forests.through[forests.src[edge]] - forests.flow[edge]
            leaked[place + 1] = leaked[place] + leak
        for place in range(first, last):
            room = forests.flow[base + paths.edges[place]] - rounding[gene] + leaked[place + 1]
            end = max(end, place + 1)
            while end < last and (leaked[end + 1] < room or leaked[end + 1] == leaked[place + 1]):
                end += 1
            proven[place], possible[place] = end - place, last - place
    return proven, possible


@kernel
def narrow(
    edges: Ints, places: Ints, reach: Ints, others: Paths, piece: Ints, solution: Ints, n_edges: int
) -> None:
    """Lower `reach` to what each of the other solutions has too.

    Piece p has the places from `places[p]` to `places[p + 1]`. The paths of one solution of one
    piece are consecutive in `others`, and no gene has more than `n_edges` edges.
    """
    holder, shared = filled(n_edges, -1), filled(len(reach), 0)
    for path in range(others.size):
        for step in range(others.start[path], others.start[path + 1]):
            holder[others.edges[step]] = path
        first, end, run = places[piece[path]], places[piece[path] + 1], 0
        for place in range(end - 1, first - 1, -1):
            run = run + 1 if holder[edges[place]] == path and reach[place] else 0
            shared[place] = max(shared[place], run)
        after = path + 1
        if after == others.size or piece[after] != piece[path] or solution[after] != solution[path]:
            for place in range(first, end):
                reach[place], shared[place] = min(reach[place], shared[place]), 0


@kernel
def maximal_stretches(
    graphs: Graphs, genes: Ints, edges: Ints, places: Ints, reach: Ints, max_nodes: int
) -> tuple[Paths, Ints]:
    """The maximal safe paths of these genes, and 1 for each that is within the limit.

    The i-th gene has the places from `places[i]` to `places[i + 1]`.
    """
    paths, fitting = no_paths(), filled(len(genes), 0)
    for index in range(len(genes)):
        graph, first, end = graph_of(graphs, genes[index]), places[index], places[index + 1]
        paths, fits = add_maximal(
            graph, edges[first:end], reach[first:end], genes[index], paths, max_nodes
        )
        fitting[index] = fits
    return paths, fitting
