"""The one contraction that keeps intervals and errors: each unbranched run becomes an edge."""

from flowbatch.kernels.arrays import filled, group_by
from flowbatch.kernels.constraints.chains import chain_loads, merge_subpaths
from flowbatch.kernels.constraints.stops import Constraints, inside_edges
from flowbatch.kernels.graph import Graphs, graph_of
from flowbatch.kernels.jit import Ints, kernel


@kernel
def merge_runs(graphs: Graphs) -> tuple[Graphs, Ints, Ints, Ints]:
    """The graphs of runs, without flow; each edge's run; and offsets and edges of the runs.

    Runs and edges are numbered through the whole batch here.
    """
    n_genes, n_edges = len(graphs.node_start) - 1, len(graphs.src)
    node_start, edge_start = filled(n_genes + 1, 0), filled(n_genes + 1, 0)
    src, dst, run_of = filled(n_edges, 0), filled(n_edges, 0), filled(n_edges, 0)
    n_runs = 0
    for gene in range(n_genes):
        graph, base = graph_of(graphs, gene), graphs.edge_start[gene]
        number, kept = filled(graph.n_nodes, -1), 0
        for node in range(graph.n_nodes):
            n_in = graph.in_start[node + 1] - graph.in_start[node]
            if n_in != 1 or graph.out_start[node + 1] - graph.out_start[node] != 1:
                number[node], kept = kept, kept + 1
        for edge in range(len(graph.src)):
            tail = graph.src[edge]
            if number[tail] >= 0:
                run_of[base + edge], src[n_runs] = n_runs, number[tail]
                n_runs += 1
            else:
                run_of[base + edge] = run_of[base + graph.in_edge[graph.in_start[tail]]]
            dst[run_of[base + edge]] = number[graph.dst[edge]]
        node_start[gene + 1], edge_start[gene + 1] = node_start[gene] + kept, n_runs
    runs = Graphs(node_start, edge_start, src[:n_runs], dst[:n_runs], filled(n_runs, 0))
    offsets, members = group_by(run_of, n_edges, n_runs)
    return runs, run_of, offsets, members


@kernel
def inside_runs(
    graphs: Graphs, constraints: Constraints, run_start: Ints, run_of: Ints, start: Ints
) -> Ints:
    """For each constraint and each run of its gene, 1 if a path that holds it may have the run.

    Gene g's part of the result begins at `start[g]`.
    """
    inside = filled(start[len(start) - 1], 1)
    for gene in range(len(start) - 1):
        graph, place = graph_of(graphs, gene), start[gene] - run_start[gene]
        for index in range(constraints.start[gene], constraints.start[gene + 1]):
            allowed = inside_edges(graph, constraints, index)
            for edge in range(len(allowed)):
                inside[place + run_of[graphs.edge_start[gene] + edge]] &= allowed[edge]
            place += run_start[gene + 1] - run_start[gene]
    return inside


@kernel
def constraint_loads(graphs: Graphs, constraints: Constraints, steps: int) -> Ints:
    """The least load that the constraints' subpaths put on each edge that has no parallel one."""
    loads = filled(len(graphs.src), 0)
    for gene in range(len(constraints.start) - 1):
        need = constraints.demand[constraints.start[gene] : constraints.start[gene + 1]]
        if len(need):
            graph = graph_of(graphs, gene)
            load = chain_loads(graph, merge_subpaths(constraints, gene, need, filled(1, steps)))
            for edge in range(len(load)):
                tail, parallel = graph.src[edge], 0
                for other in range(graph.out_start[tail], graph.out_start[tail + 1]):
                    parallel += graph.dst[other] == graph.dst[edge]
                loads[graphs.edge_start[gene] + edge] = load[edge] if parallel == 1 else 0
    return loads
