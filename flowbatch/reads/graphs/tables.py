"""Graphs and the fragments on them as tables, in which nodes count from 1, 5' to 3'."""

import numpy as np
import polars as pl

from flowbatch.kernels.jit import Ints, Mask
from flowbatch.kernels.reads import fragments as tallied
from flowbatch.kernels.reads import runs
from flowbatch.kernels.reads.layout import CHROM_SHIFT, MINUS, UNIT
from flowbatch.reads.axis import BASE_MASK, index_in, index_of_spans, sums
from flowbatch.reads.genome import Genome
from flowbatch.reads.graphs.ends import IN_GUIDE, KINDS
from flowbatch.reads.graphs.junctions import Junctions
from flowbatch.reads.graphs.placing import Placed
from flowbatch.reads.graphs.splice_graphs import Graphs, Nodes
from flowbatch.reads.guide import STRANDS, Guide
from flowbatch.reads.library import Library
from flowbatch.reads.splicing import site_strengths, site_weights
from flowbatch.tables.batch import Tables
from flowbatch.tables.columns import list_column, ranges


class Naming:
    """The gene and the id of each node."""

    def __init__(self, graphs: Graphs, chroms: pl.Series) -> None:
        nodes = graphs.nodes
        size = len(nodes.start)
        roots = np.flatnonzero(nodes.gene == np.arange(size))
        roots = roots[np.lexsort((nodes.strand[roots], nodes.start[roots]))]
        index = np.zeros(size, np.int64)
        index[roots] = np.arange(len(roots))
        self.gene, self.flipped = index[nodes.gene], nodes.strand == MINUS
        self.order = np.lexsort((np.where(self.flipped, -nodes.start, nodes.start), self.gene))
        self.id = np.empty(size, np.int64)
        ordered = self.gene[self.order]
        self.id[self.order] = np.arange(size) - np.searchsorted(ordered, ordered) + 1
        end = np.zeros(len(roots), np.int64)
        np.maximum.at(end, self.gene, nodes.end)
        self.loci = pl.DataFrame(
            {
                "chrom": chroms.gather(nodes.start[roots] >> CHROM_SHIFT),
                "start": nodes.start[roots] & BASE_MASK,
                "end": end & BASE_MASK,
                "strand": pl.Series(list(STRANDS)).gather(nodes.strand[roots]),
            }
        )
        name = pl.format("{}:{}-{}:{}", "chrom", "start", "end", "strand")
        self.names = self.loci.select(gene=name).to_series()

    def genes(self, nodes: Ints) -> pl.Series:
        """The names of the nodes' genes."""
        return self.names.gather(self.gene[nodes])

    def paths(self, offsets: Ints, nodes: Ints) -> pl.Series:
        """Runs of nodes that go from left to right, as lists of ids from 5' to 3'."""
        mirrored = np.repeat(offsets[:-1] + offsets[1:] - 1, np.diff(offsets))
        mirrored -= np.arange(len(nodes))
        turned = np.where(self.flipped[nodes], nodes[mirrored], nodes)
        return list_column("nodes", offsets, pl.Series(self.id[turned]))

    def by_end(self, nodes: Ints, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        """Values for the nodes' left and right as values for their 5' and 3' ends."""
        flipped = self.flipped[nodes]
        return np.where(flipped, right, left), np.where(flipped, left, right)


def graph_tables(
    graphs: Graphs,
    placed: Placed,
    naming: Naming,
    samples: pl.Series,
    genome: Genome | None,
    library: Library,
) -> Tables:
    """`edges`, `nodes` and, with a guide, `guide` of all samples, and each one's `fragments`."""
    tables = {
        "edges": _edges(graphs, naming, genome, library),
        "nodes": _nodes(graphs, placed, naming),
        "fragments": _fragments(placed, naming, samples),
    }
    if graphs.guide:
        tables["guide"] = _guide(graphs, graphs.guide, naming)
    return tables


def _nodes(graphs: Graphs, placed: Placed, naming: Naming) -> pl.DataFrame:
    nodes, size = graphs.nodes, len(naming.id)
    every, loci = np.arange(size), naming.loci[naming.gene]
    owner = np.repeat(np.arange(len(placed.sums)), np.diff(placed.offsets))[placed.nodes >= 0]
    steps = placed.nodes[placed.nodes >= 0]
    count, multi = (sums(steps, placed.sums[owner, at], size) for at in (runs.COUNT, runs.MULTIS))
    at_left = sums(placed.nodes[placed.offsets[:-1]], placed.sums[:, runs.AT_LEFT], size)
    at_right = sums(placed.nodes[placed.offsets[1:] - 1], placed.sums[:, runs.AT_RIGHT], size)
    flow_5p, flow_3p = naming.by_end(every, nodes.left_depth, nodes.right_depth)
    read_starts, read_ends = naming.by_end(every, at_left / UNIT, at_right / UNIT)
    columns = {
        "gene": naming.genes(every),
        "node": naming.id,
        "chrom": loci["chrom"],
        "start": nodes.start & BASE_MASK,
        "end": nodes.end & BASE_MASK,
        "strand": loci["strand"],
        "flow": nodes.depth,
        "flow_5p": flow_5p,
        "flow_3p": flow_3p,
        "covered": nodes.covered,
        "antisense": nodes.antisense,
        "multi": multi / np.maximum(count, 1),
        "read_starts": read_starts,
        "read_ends": read_ends,
    }
    if graphs.whole_guide:
        columns |= _guide_genes(nodes, graphs.whole_guide).to_dict()
    return pl.DataFrame(columns)[naming.order]


def _guide_genes(nodes: Nodes, guide: Guide) -> pl.DataFrame:
    """`gene_id` and `gene_name`, where an exon on the node's strand has at least half its bases.

    Of several genes, it is the one whose transcripts have most of them, added up.
    """
    own, wanted = nodes.strand << 58, guide.strand[guide.owner] << 58
    first = np.searchsorted(own | nodes.end, wanted | guide.start, "right")
    sizes = np.maximum(np.searchsorted(own | nodes.start, wanted | guide.end) - first, 0)
    node, exon = ranges(first, sizes), np.repeat(np.arange(len(sizes)), sizes)
    start, end = nodes.start[node], nodes.end[node]
    bases = np.minimum(end, guide.end[exon]) - np.maximum(start, guide.start[exon])
    pairs = guide.transcripts.select("gene_id", "gene_name")[guide.owner[exon]]
    pairs = pairs.with_columns(node=node, bases=bases).filter(2 * bases >= end - start)
    shared = pairs.drop_nulls("gene_id").group_by(pl.exclude("bases")).sum()
    best = shared.sort(-pl.col("bases"), "gene_id", "gene_name").unique("node", keep="first")
    every = pl.DataFrame({"node": np.arange(len(own))})
    return every.join(best, "node", "left", maintain_order="left").select("gene_id", "gene_name")


def _edges(graphs: Graphs, naming: Naming, genome: Genome | None, library: Library) -> pl.DataFrame:
    """The edges, and a null-ended row for each start and end."""
    nodes, edges = graphs.nodes, graphs.edges
    begins, finishes = np.flatnonzero(nodes.begins), np.flatnonzero(nodes.finishes)
    node = np.concatenate([edges.left, begins, finishes])
    left = np.concatenate([naming.id[edges.left], 0 * begins, naming.id[finishes]])
    right = np.concatenate([naming.id[edges.right], naming.id[begins], 0 * finishes])
    flow = np.concatenate([edges.flow, nodes.begins[begins], nodes.finishes[finishes]])
    kinds = np.append(nodes.left_kind[begins], nodes.right_kind[finishes])
    kind = np.append(edges.junction >= 0, 2 + kinds % IN_GUIDE)
    junction = np.append(edges.junction, np.full(len(kinds), -1))
    is_known = np.append(graphs.junctions.in_guide, False)[edges.junction]
    in_guide = np.append(is_known, kinds >= IN_GUIDE)
    src, dst = naming.by_end(node, left, right)
    columns = {
        "gene": naming.genes(node),
        "src": _null_where(src, src == 0),
        "dst": _null_where(dst, dst == 0),
        "flow": flow.round(2),
        "kind": pl.Series(["adjacent", "junction", *KINDS]).gather(kind),
    }
    rows = _null_where(np.maximum(junction, 0), junction < 0)
    facts = _junctions(graphs.junctions).select(pl.all().gather(rows))
    table = pl.DataFrame(columns).hstack(facts).with_columns(in_guide=in_guide)
    if genome:
        spliced, has_repeat = np.flatnonzero(junction >= 0), np.zeros(len(junction), bool)
        before, after = edges.left[spliced], edges.right[spliced]
        introns = nodes.end[before], nodes.start[after], nodes.strand[before]
        has_repeat[spliced] = genome.has_repeat(*introns)
        strength = np.full(len(junction), np.nan)
        strength[spliced] = site_strengths(genome, site_weights(library.site_letters), *introns)
        inferred = np.append(graphs.junctions.inferred, np.nan)[junction]
        table = table.with_columns(
            pl.when(pl.Series(np.isnan(inferred))).then(
                pl.col("anchor", "multi", "clean", "edits", "tagged")
            ),
            direct_repeat=_null_where(has_repeat, junction < 0),
            site_strength=pl.Series(strength).fill_nan(None),
            inferred=pl.Series(inferred).fill_nan(None),
        )
    return table[np.lexsort((dst, src, naming.gene[node]))]


def _junctions(junctions: Junctions) -> pl.DataFrame:
    tallies, reads = junctions.tallies, junctions.tallies[:, tallied.READS].clip(1)
    columns = {
        "anchor": tallies[:, tallied.ANCHOR],
        "multi": tallies[:, tallied.MULTIS] / reads,
        "clean": tallies[:, [tallied.CLEAN_START, tallied.CLEAN_END]].min(axis=1) / reads,
        "edits": tallies[:, tallied.EDITS] / reads / 1000,
        "tagged": tallies[:, [tallied.TAGGED_PLUS, tallied.TAGGED_MINUS]].max(axis=1) / reads,
        "canonical": _null_where(junctions.canonical == 1, junctions.canonical < 0),
    }
    return pl.DataFrame(columns)


def _null_where(values: Ints, is_null: Mask) -> pl.Series:
    return pl.Series(values).scatter(np.flatnonzero(is_null), None)


def _fragments(placed: Placed, naming: Naming, samples: pl.Series) -> pl.DataFrame:
    steps, firsts = placed.nodes, placed.offsets[:-1]
    is_node = steps >= 0
    is_first = ~np.roll(is_node, 1)
    is_first[firsts] = True
    owner = np.searchsorted(firsts, np.flatnonzero(is_first), "right") - 1
    offsets, nodes = np.append(np.flatnonzero(is_first[is_node]), is_node.sum()), steps[is_node]
    left, right = steps[firsts], steps[placed.offsets[1:] - 1]
    first_id, last_id = naming.by_end(left, naming.id[left], naming.id[right])
    sample, gene = placed.sums[:, runs.OWNER], naming.gene[left]
    shape = placed.sums[:, runs.HASH] - runs.SALT * sample
    ranked = np.lexsort((shape, last_id, first_id, gene))
    rank = np.cumsum(np.diff(shape[ranked], prepend=shape[ranked[:1]]) != 0)
    number = np.empty_like(rank)
    number[ranked] = rank - rank[np.searchsorted(gene[ranked], gene[ranked])]
    counts = placed.sums / UNIT
    at_start, at_end = naming.by_end(left, counts[:, runs.AT_LEFT], counts[:, runs.AT_RIGHT])
    poly_a = naming.by_end(left, counts[:, runs.LEFT_TAILS], counts[:, runs.RIGHT_TAILS])[1]
    before, after = naming.by_end(left, counts[:, runs.LEFT_MATES], counts[:, runs.RIGHT_MATES])
    columns = {
        "gene": naming.genes(left[owner]),
        "fragment": number[owner],
        "nodes": naming.paths(offsets, nodes),
        "count": counts[owner, runs.COUNT],
        "multi": (counts[:, runs.MULTIS] / counts[:, runs.COUNT])[owner],
        "at_start": at_start[owner],
        "at_end": at_end[owner],
        "poly_a": poly_a[owner],
        "from_outside": before[owner],
        "to_outside": after[owner],
    }
    if len(samples) > 1:
        columns = {"sample": samples.gather(sample[owner]), **columns}
    keys = naming.id[nodes[offsets[:-1]]], number[owner], (gene * len(samples) + sample)[owner]
    return pl.DataFrame(columns)[np.lexsort(keys)]


def _guide(graphs: Graphs, guide: Guide, naming: Naming) -> pl.DataFrame:
    """The guide's transcripts whose nodes and edges are all in one graph."""
    nodes, edges, size = graphs.nodes, graphs.edges, len(guide.strand)
    own, wanted = nodes.strand << 58, guide.strand[guide.owner] << 58
    first = index_in(own | nodes.start, wanted | guide.start)
    last = index_in(own | nodes.end, wanted | guide.end)
    sizes = np.where((first >= 0) & (last >= first), last - first + 1, 0)
    steps, owner = ranges(first, sizes), np.repeat(guide.owner, sizes)
    is_edge = index_of_spans(edges.left, edges.right, steps[:-1], steps[1:]) >= 0
    broken = np.bincount(owner[1:][~is_edge & (owner[1:] == owner[:-1])], minlength=size)
    n_bases = sums(owner, (nodes.end - nodes.start)[steps], size)
    whole = (broken == 0) & (n_bases == sums(guide.owner, guide.end - guide.start, size))
    offsets = np.append(0, np.cumsum(np.bincount(owner, minlength=size)[whole]))
    steps = steps[whole[owner]]
    leftmost = steps[offsets[:-1]]
    rows = guide.transcripts.filter(whole).select(
        naming.genes(leftmost), naming.paths(offsets, steps), pl.all(), _order=naming.gene[leftmost]
    )
    rows = rows.sort("_order", "transcript", maintain_order=True)
    return rows.select(
        "gene", pl.int_range(pl.len()).over("gene").alias("path"), pl.exclude("gene", "_order")
    )
