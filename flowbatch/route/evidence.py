"""What reads say of a batch's graphs, beyond the edges' flows."""

from typing import NamedTuple

import numpy as np
import polars as pl

from flowbatch.kernels.assembly.reads import Fragments, Reads
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.route.solutions import Solutions, offsets_of
from flowbatch.tables.columns import ranges

UNITS = 1000
"""For a depth of 1."""

EDGE_FACTS = ("kind", "anchor", "multi", "clean", "edits", "tagged", "canonical", "in_guide")
NODE_SUMS = ("flow", "flow_5p", "flow_3p", "antisense", "read_starts", "read_ends")
"""The columns of `nodes` that add up over samples."""
NODE_FACTS = ("start", "end", "covered", "multi", "stranded")
OUTSIDE = ("from_outside", "to_outside")
"""Columns of `fragments`, which are summed in their first and their last nodes."""
LIBRARY = {"long": 0.0, "has_fragments": 1.0, "minor_splicing": 0.008, "evenness": 0.6}
"""What `import` notes of a sample, and the values of one that it has no note of."""
KINDS = ("junction", "adjacent", "tip", "step", "guide", "excess", "hint")


class Evidence(NamedTuple):
    """The dictionaries have the tables' columns, with a place for every edge or every node."""

    reads: Reads
    edges: dict[str, Floats]
    nodes: dict[str, Floats]
    library: dict[str, Floats]
    """For each gene, `LIBRARY` of its reads. Where samples differ, a mean by their depth."""
    guide: Solutions
    guide_names: pl.DataFrame
    """`transcript`, `gene_id` and `gene_name` of each of the guide's paths."""


class Candidates(NamedTuple):
    """Paths that may be transcripts, gene by gene, and what is known of each."""

    solutions: Solutions
    known: Ints
    """Its place among the guide's paths, or -1."""
    facts: dict[str, np.ndarray]

    def take(self, chosen: Ints) -> "Candidates":
        """Those with these indexes."""
        facts = {name: values[chosen] for name, values in self.facts.items()}
        return Candidates(self.solutions.take(chosen), self.known[chosen], facts)

    def with_facts(self, **facts: Floats) -> "Candidates":
        """The same, with more or newer facts."""
        return self._replace(facts=self.facts | facts)

    def best_first(self, score: Floats) -> "Candidates":
        """Each gene's in the order of a score. Equal ones keep their order."""
        return self.take(np.lexsort((-score, self.gene)))

    def first(self, n_genes: int) -> Ints:
        """Where each gene's paths begin, and the last one's end."""
        return np.searchsorted(self.gene, np.arange(n_genes + 1))

    @property
    def gene(self) -> Ints:
        """The gene of each."""
        return self.solutions.paths.gene

    @property
    def rank(self) -> Ints:
        """The place of each in its gene."""
        return np.arange(len(self.gene)) - np.searchsorted(self.gene, self.gene)


def totals(index: Ints, values: np.ndarray, size: int) -> Floats:
    """The sum of the values at each index."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def distinct_fragments(fragments: Fragments, base: Ints, n_nodes: int) -> Fragments:
    """Equal fragments as one, and all in order. `base` is the first node of each one's gene."""
    sizes = np.diff(fragments.first)
    rows = np.flatnonzero((sizes > 0) & (fragments.number > 0))
    head = base[rows] + fragments.node[fragments.first[rows]]
    order = np.lexsort((fragments.key[rows], head))
    rows, head = rows[order], head[order]
    firsts = np.flatnonzero(np.diff(head, prepend=-1) | np.diff(fragments.key[rows], prepend=-1))
    kept = rows[firsts]
    steps = ranges(fragments.first[kept], sizes[kept])
    return Fragments(
        np.searchsorted(head[firsts], np.arange(n_nodes + 1)),
        offsets_of(sizes[kept]),
        fragments.node[steps],
        fragments.edge[steps],
        fragments.key[kept],
        *(np.add.reduceat(values[rows], firsts) for values in fragments[-3:]),
    )
