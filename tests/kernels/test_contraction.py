"""Contraction keeps every path that has flow, and leaves no node with one edge in or out."""

import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from flowbatch.kernels.contraction import contract_genes
from flowbatch.kernels.graph import Graphs


def random_gene(rng):
    """Its number of nodes and its edges. Some lack flow, lead nowhere, or are out of order."""
    sink, flows = rng.randint(1, 8), Counter()
    for _ in range(rng.randint(0, 4)):
        inner = [node for node in range(1, sink) if rng.random() < 0.6]
        flows.update(dict.fromkeys(pairwise([0, *inner, sink]), rng.randint(1, 9)))
    if rng.random() < 0.3:
        flows[tuple(sorted(rng.sample(range(sink + 1), 2)))] = rng.choice([0, 3])
    edges = sorted((*ends, flow) for ends, flow in flows.items())
    return sink + 1, rng.sample(edges, len(edges)) if rng.random() < 0.2 else edges


def paths_of(edges, node, sink):
    """`edges` are a tail, a head and the gene's edges between them."""
    if node == sink:
        return [()]
    ahead = [(head, own) for tail, head, own in edges if tail == node]
    return [own + rest for head, own in ahead for rest in paths_of(edges, head, sink)]


@pytest.mark.parametrize("split", [False, True])
def test_the_pieces_have_the_paths_of_their_gene(split):
    rng = random.Random(split)
    genes = [random_gene(rng) for _ in range(2000)]
    starts = np.cumsum([(0, 0), *((size, len(edges)) for size, edges in genes)], axis=0)
    columns = np.array([edge for _, edges in genes for edge in edges])
    pieces = contract_genes(Graphs(*starts.T.copy(), *columns.T.copy()), np.arange(2000), split)

    def spelled(path):
        return (~path,) if path < 0 else sum(map(spelled, pieces.joins[path]), ())

    found, small = [[] for _ in genes], pieces.graphs
    for piece, gene in enumerate(pieces.gene):
        own, sink = (
            slice(*small.edge_start[piece : piece + 2]),
            np.diff(small.node_start)[piece] - 1,
        )
        ends = small.src[own], small.dst[own]
        found[gene] += paths_of([*zip(*ends, map(spelled, pieces.path[own]), strict=True)], 0, sink)
        assert (np.diff(ends[0]) >= 0).all()
        if is_sound(*genes[gene]):
            assert all((np.bincount(end, minlength=sink)[1:sink] > 1).all() for end in ends)
    for (size, edges), paths in zip(genes, found, strict=True):
        flowing = [(src, dst, (edge,)) for edge, (src, dst, flow) in enumerate(edges) if flow]
        assert sorted(paths) == sorted(paths_of(flowing, 0, size - 1))


def is_sound(size, edges):
    """Whether flow both enters and leaves each inner node that has any."""
    tails, heads = ({edge[end] for edge in edges if edge[2]} for end in (0, 1))
    return tails - {0} == heads - {size - 1}
