"""How noisy a library is and how complete its guide, by its deep genes.

`assemble` takes both for its shallow genes too.
"""

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads.layout import END, START
from flowbatch.reads.axis import index_of_spans
from flowbatch.reads.graphs.splice_graphs import Graphs

DEEP_SITE, MINOR = 20, 0.06
"""A splice site is deep from so many reads on, and a junction minor below this share of them."""
DEEP_GENE, LONG_GENE = 8, 4
"""The least reads of a deep gene's strongest junction, and its least number of junctions."""

SURE_JUNCTION = 3
"""The least reads of a main junction that is held against the guide."""
USUAL_GUIDE_SHARE = 0.75

_WHOLE = 1 << 20
"""Shares are added as whole numbers, which give one sum in any order."""


def noise_totals(graphs: Graphs) -> tuple[int, ...]:
    """The deep sites and their minor junctions' shares; the deep genes and their evenness; and with
    a guide, the genes whose main chain is sure, and those of them whose chain the guide has."""
    nodes, edges = graphs.nodes, graphs.edges
    left, right, flow, junction = edges.where(edges.junction >= 0)
    size, n_sites, minor, is_major = len(nodes.start), 0, 0, np.ones(len(flow), bool)
    for site in (left, right):
        total = np.bincount(site, flow, size)
        share = flow / total[site]
        n_sites += int((total >= DEEP_SITE).sum())
        minor += _added(share[(total[site] >= DEEP_SITE) & (share < MINOR)])
        is_major &= share > 0.5
    gene, flow, peak = nodes.gene[left[is_major]], flow[is_major], np.zeros(size)
    np.maximum.at(peak, gene, flow)
    n_major = np.bincount(gene, minlength=size)
    deep = np.flatnonzero((peak >= DEEP_GENE) & (n_major >= LONG_GENE))
    evenness = np.bincount(gene, flow, size)[deep] / n_major[deep] / peak[deep]
    is_sure = flow >= SURE_JUNCTION
    guided = _guided_genes(graphs, gene[is_sure], junction[is_major][is_sure])
    return n_sites, minor, len(deep), _added(evenness), *guided


def _guided_genes(graphs: Graphs, gene: Ints, junction: Ints) -> tuple[int, int]:
    """The genes with two or more of these junctions, and those with all in one guide transcript."""
    n_own, tallies = np.bincount(gene, minlength=1), graphs.junctions.tallies
    if not graphs.whole_guide:
        return 0, 0
    (start, end, owner), gene_of = graphs.whole_guide.introns, np.full(len(tallies) + 1, -1)
    gene_of[junction] = gene
    gene = gene_of[index_of_spans(tallies[:, START], tallies[:, END], start, end)]
    pairs, n_shared = np.unique((owner * len(n_own) + gene)[gene >= 0], return_counts=True)
    gene = pairs % len(n_own)
    return int((n_own > 1).sum()), len(np.unique(gene[(n_shared == n_own[gene]) & (n_shared > 1)]))


def noise_notes(
    n_sites: int, minor: int, n_genes: int, evenness: int, n_sure: int, n_guided: int
) -> dict[str, float]:
    """`minor_splicing`, the mean share of a deep site's reads that take its minor junctions;
    `evenness`, the mean reads of a deep gene's main junctions as a share of its strongest's; and
    `guide_share`, the share of sure genes whose main junctions are all in one guide transcript."""
    notes = {  # The usual values count as 30 sites and 10 genes, for a sample that has few.
        "minor_splicing": (minor / _WHOLE + 0.008 * 30) / (n_sites + 30),
        "evenness": (evenness / _WHOLE + 0.6 * 10) / (n_genes + 10),
        "guide_share": (n_guided + USUAL_GUIDE_SHARE * 10) / (n_sure + 10),
    }
    return {name: round(notes[name], 5) for name in notes if n_sure or name != "guide_share"}


def _added(shares: np.ndarray) -> int:
    return int((shares * _WHOLE).astype(np.int64).sum())
