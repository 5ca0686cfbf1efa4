"""Subpaths that different paths of every answer must have, to fix in the k-path model.

After Grigorjew, Dias, Cracco, Rizzi and Tomescu, "Accelerating ILP solvers for Minimum Flow
Decompositions through search space and dimensionality reductions".
"""

import numpy as np

from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.min_flow import max_antichain, min_flow


def anchors(graph: Graph, low: Ints, high: Ints) -> list[Ints]:
    """A safe path through each edge of a largest antichain of the edges with `low` above 0.

    Among the largest antichains it takes one with the longest safe paths.
    """
    needed = np.flatnonzero(low)
    safe = _safe_paths(graph, low, high, needed)
    lengths = np.array([len(safe[edge]) for edge in needed.tolist()], np.int64)
    worth = np.zeros(len(low), np.int64)
    worth[needed] = lengths + lengths.sum()
    antichain = max_antichain(graph, worth, min_flow(graph, worth))
    return [np.array(safe[edge], np.int64) for edge in antichain.tolist() if edge in safe]


def _safe_paths(graph: Graph, low: Ints, high: Ints, edges: Ints) -> dict[int, list[int]]:
    """Extend each edge both ways for as long as the other edges cannot take all of its flow."""
    ways = [_main_edges(graph.src, graph.dst, high), _main_edges(graph.dst, graph.src, high)]
    paths = {}
    for edge, excess in zip(edges.tolist(), low[edges].tolist(), strict=True):
        ends, path = [int(graph.dst[edge]), int(graph.src[edge])], [edge]
        while True:
            steps = [(*way[ends[side]], side) for side, way in enumerate(ways) if ends[side] in way]
            if not steps or min(steps)[0] >= excess:
                break
            leak, step, node, side = min(steps)
            excess, ends[side] = excess - leak, node
            path.append(step)
        paths[edge] = sorted(path)
    return paths


def _main_edges(near: Ints, far: Ints, high: Ints) -> dict[int, tuple[int, int, int]]:
    """For each node the room of all edges but its heaviest, that edge, and where it leads."""
    total = np.zeros(near.max() + 1, np.int64)
    np.add.at(total, near, high)
    order = np.argsort(high, kind="stable")
    steps = zip(
        (total[near] - high)[order].tolist(), order.tolist(), far[order].tolist(), strict=True
    )
    return dict(zip(near[order].tolist(), steps, strict=True))
