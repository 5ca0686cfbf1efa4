"""Transform: each node as an edge of its own, so that it can carry a flow, and the way back.

Node v becomes the edge from 2v - 1 to 2v. Only the first of the two has v's id, and the edge has no
row, so paths are spelled as they would be in the graph that was read.
"""

from dataclasses import replace

import numpy as np

from flowbatch.kernels.constraints.subpaths import Constraints
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints
from flowbatch.route.problem import Problem
from flowbatch.route.solutions import offsets_of, owners


def split_nodes(problem: Problem) -> Problem:
    """A graph without flows or constraints, with an edge for each of its real nodes."""
    graphs, origins = problem.graphs, problem.source.origins
    node_gene, inner = owners(graphs.node_start), np.flatnonzero(origins.slot >= 0)
    gene = node_gene[inner]
    node = inner - graphs.node_start[gene]
    node_start = offsets_of(np.maximum(2 * np.diff(graphs.node_start) - 2, 0))
    slot = np.full(node_start[-1], -1)
    slot[node_start[gene] + 2 * node - 1] = origins.slot[inner]
    gene = np.concatenate([owners(graphs.edge_start), gene])
    src = np.concatenate([2 * graphs.src, 2 * node - 1])
    dst = np.concatenate([2 * graphs.dst - 1, 2 * node])
    order = np.argsort(node_start[gene] + src, kind="stable")
    row = np.concatenate([problem.row, np.full(len(node), -1)])[order]
    edge_start, ones = offsets_of(np.bincount(gene, minlength=len(problem))), np.ones_like(row)
    return replace(
        problem,
        graphs=Graphs(node_start, edge_start, src[order], dst[order], ones),
        measured=ones,
        row=row,
        source=problem.source._replace(origins=origins._replace(slot=slot, row=row)),
        unsplit=problem,
    )


def node_slots(problem: Problem) -> Ints:
    """For each edge that stands for a node, the slot of that node's id. Else -1."""
    graphs = problem.graphs
    if problem.unsplit is None:
        return np.full(len(graphs.src), -1)
    return problem.source.origins.slot[graphs.node_start[owners(graphs.edge_start)] + graphs.src]


def split_constraints(constraints: Constraints) -> Constraints:
    """Constraints on the graphs that were read, as constraints on the split ones."""
    node, tied = constraints.node, constraints.tied
    return constraints._replace(
        first=2 * constraints.first,
        node=np.column_stack([2 * node - 1, 2 * node]).ravel(),
        tied=np.column_stack([np.ones_like(tied), tied]).ravel(),
    )


def joined(problem: Problem) -> Problem:
    """The graphs that were read, with the constraints of the split ones."""
    if problem.unsplit is None:
        return problem
    split = problem.constraints
    constraints = split._replace(
        first=split.first // 2, node=split.node[1::2] // 2, tied=split.tied[1::2].copy()
    )
    return replace(problem.unsplit, constraints=constraints)
