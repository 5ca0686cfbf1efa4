"""A batch's graphs, and all that reads and guide say of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from flowbatch.assembly.parameters import Parameters, for_genes
from flowbatch.kernels.assembly.frames import Sequences
from flowbatch.kernels.assembly.reads import Fragments, Reads
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Floats, Ints, Mask
from flowbatch.kernels.paths import Paths
from flowbatch.route.problem import Problem
from flowbatch.route.solutions import Solutions, offsets_of, owners
from flowbatch.tables.columns import ranges

FLOW_SCALE = 1000
"""The whole number that stands for a flow of one read."""

NODE_SUMS = ("flow", "flow_5p", "flow_3p", "antisense", "read_starts", "read_ends")
"""The columns of `nodes` that add up over samples."""
OUTSIDE = ("from_outside", "to_outside")
"""Columns of `fragments`, which are summed in their first and their last nodes."""
END_SUMS = (*OUTSIDE, "poly_a", "finished")
"""Those, and the fragments with a tail and all fragments, both summed in their last nodes."""


@dataclass(frozen=True)
class Evidence:
    """The dictionaries have the tables' columns, with a place for every edge or every node."""

    problem: Problem
    reads: Reads
    edges: dict[str, Floats]
    nodes: dict[str, Floats]
    library: dict[str, Floats]
    """For each gene, what `import` noted of its reads. In a pool, a mean by depth."""
    guide: Solutions
    guide_names: pl.DataFrame
    """`transcript`, `gene_id` and `gene_name` of each of the guide's paths."""
    n_fragments: Floats
    """Those of each gene in the dataset, even if they have no node of its graph."""
    sequences: Sequences | None
    """If the reads were imported with a genome."""

    @property
    def graphs(self) -> Graphs:
        """With flows in `FLOW_SCALE`."""
        return self.problem.graphs

    @cached_property
    def parameters(self) -> Parameters:
        """With a value for each gene."""
        return for_genes(self.reads.is_long)

    @cached_property
    def stray(self) -> Floats:
        """For each node, the weight of the stray fragments of any one kind that begin in it."""
        gene, tuned, most = owners(self.graphs.node_start), self.parameters, 0.0 * self.n_fragments
        np.maximum.at(most, self.fragment_gene, self.reads.fragments.number)
        stray = tuned.stray_share[gene] * (self.nodes["flow"] + 1)
        return np.minimum(stray, (tuned.most_stray * np.maximum(most, 1))[gene])

    @cached_property
    def is_well_covered(self) -> Mask:
        """Whether each edge is a junction that some transcript must have, as its locus is large."""
        graphs, tuned, gene = self.graphs, self.parameters, owners(self.graphs.edge_start)
        sites = graphs.node_start[gene] + np.stack([graphs.src, graphs.dst])
        depth = self.nodes["flow"][sites].max(axis=0)
        least = np.maximum(tuned.junction_reads[gene], tuned.junction_share[gene] * depth)
        is_covered = graphs.flow * self.reads.is_junction >= FLOW_SCALE * least
        return is_covered & (totals(gene, is_covered, len(self.problem)) >= tuned.large_locus)[gene]

    @property
    def fragment_gene(self) -> Ints:
        """The gene of each distinct fragment."""
        return owners(self.reads.fragments.start[self.graphs.node_start])

    @property
    def bases(self) -> Floats:
        """The bases of all reads in each gene."""
        bases = self.nodes["flow"] * self.reads.length
        return totals(owners(self.graphs.node_start), bases, len(self.problem))

    def steps_of(self, paths: Paths) -> Ints:
        """The paths' edges, numbered within the batch."""
        return np.repeat(self.graphs.edge_start[paths.gene], np.diff(paths.start)) + paths.edges

    def nodes_of(self, paths: Paths) -> tuple[Ints, Ints]:
        """The two nodes of each of those edges, numbered within the batch."""
        base = np.repeat(self.graphs.node_start[paths.gene], np.diff(paths.start))
        steps = self.steps_of(paths)
        return base + self.graphs.src[steps], base + self.graphs.dst[steps]

    def lengths_of(self, paths: Paths) -> Ints:
        """The bases of each path."""
        return np.add.reduceat(self.reads.length[self.nodes_of(paths)[1]], paths.start[:-1])

    def ends_of(self, paths: Paths) -> tuple[Ints, Ints]:
        """Each path's first and last node."""
        src, dst = self.nodes_of(paths)
        return dst[paths.start[:-1]], src[paths.start[1:] - 1]

    def layout_of(self, paths: Paths) -> tuple[Mask, Mask]:
        """Whether each node is in an exon of some path, and whether it is in an intron of one."""
        (src, dst), size = self.nodes_of(paths), len(self.reads.length)
        is_junction = self.reads.is_junction[self.steps_of(paths)]
        over = totals(src + 1, is_junction, size) - totals(dst, is_junction, size)
        return np.bincount(dst, minlength=size) > 0, np.cumsum(over) > 0


def totals(index: Ints, values: np.ndarray, size: int) -> Floats:
    """The sum of the values at each index."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def distinct_fragments(fragments: Fragments, base: Ints, n_nodes: int) -> tuple[Fragments, Ints]:
    """Equal fragments as one and all in order, and the new place of each that has any step.

    `base` is the first node of each one's gene.
    """
    sizes = np.diff(fragments.first)
    rows = np.flatnonzero((sizes > 0) & (fragments.number > 0))
    head = base[rows] + fragments.node[fragments.first[rows]]
    order = np.lexsort((fragments.key[rows], head))
    rows, head = rows[order], head[order]
    is_first = np.diff(head, prepend=-1) | np.diff(fragments.key[rows], prepend=-1) != 0
    firsts, place = np.flatnonzero(is_first), np.zeros(len(sizes), np.int64)
    place[rows] = np.cumsum(is_first) - 1
    kept = rows[firsts]
    steps = ranges(fragments.first[kept], sizes[kept])
    return Fragments(
        np.searchsorted(head[firsts], np.arange(n_nodes + 1)),
        offsets_of(sizes[kept]),
        fragments.node[steps],
        fragments.edge[steps],
        fragments.key[kept],
        *(np.add.reduceat(values[rows], firsts) for values in fragments[-3:]),
    ), place
