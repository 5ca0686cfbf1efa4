"""Splice graphs from transcripts, as in Cáceres et al., "Safety in multi-assembly via paths
appearing in all path covers of a DAG": segments are nodes, and connected components are genes."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from flowbatch.formats.exons import MAX_POSITION, NAMES, Annotation
from flowbatch.formats.names import told_apart
from flowbatch.formats.text import TextFile
from flowbatch.formats.tokens import Ints
from flowbatch.tables.columns import as_ints, list_column, ranges

MAX_STEPS = 50_000_000
"""The limit on the summed number of nodes of all transcripts. The human genome has a tenth."""
MAX_STRANDS = (1 << 63) // MAX_POSITION

_IDS_IN_A_NAME = 5


@dataclass(frozen=True)
class SpliceGraphs:
    """The genes of an annotation, numbered by `index` in the order of their loci."""

    genes: pl.DataFrame
    """`index`, `gene`, `n_nodes` and `n_transcripts`."""
    nodes: pl.DataFrame
    """`index` and the columns of the `nodes` table."""
    paths: pl.DataFrame
    """`index`, `nodes` and `NAMES`, with a row for each transcript of the annotation."""


def splice_graphs(file: TextFile, annotation: Annotation) -> SpliceGraphs:
    """Cut the exons into segments, and group those into genes. Nodes count from 1, 5' to 3'."""
    transcripts = annotation.transcripts
    strands = transcripts.select("chrom", "strand").unique().sort("chrom", "strand")
    if strands.height >= MAX_STRANDS:
        raise file.error(None, f"it has more than {MAX_STRANDS:,} strands, which is the limit.")
    numbered = strands.with_row_index("number")
    strand = transcripts.join(numbered, ["chrom", "strand"], maintain_order="left")["number"]
    owner, start, end = _on_one_axis(annotation.exons, as_ints(strand), strands["strand"] == "-")
    cuts = as_ints(pl.Series(np.concatenate([start, end])).unique().sort())
    first = np.searchsorted(cuts, start)
    sizes = np.searchsorted(cuts, end) - first
    if sizes.sum() > MAX_STEPS:
        raise file.error(
            None,
            f"its transcripts have {sizes.sum():,} nodes in all, and the limit is {MAX_STEPS:,}. "
            "Import one chromosome at a time, or merge transcripts whose ends nearly agree.",
        )
    steps, ends = ranges(first, sizes), np.cumsum(sizes)
    offsets = np.concatenate([[0], ends[np.flatnonzero(np.diff(owner, append=-1))]])
    segments = _segments(cuts, steps, offsets, strands)
    node, index = np.zeros((2, len(cuts)), np.int64)
    node[segments["segment"]], index[segments["segment"]] = segments["node"], segments["index"]
    paths = transcripts.select(
        *NAMES,
        index=index[steps[offsets[:-1]]],
        nodes=list_column("nodes", offsets, pl.Series(node[steps])),
    )
    nodes = segments.select("index", "node", "chrom", "start", "end", "strand")
    return SpliceGraphs(_genes(file, nodes, paths), nodes, paths)


def _on_one_axis(exons: pl.DataFrame, strand: Ints, is_reverse: pl.Series) -> tuple[Ints, ...]:
    """The exons with all strands laid end to end, each running 5' to 3', and in that order."""
    number = strand[exons["owner"]]
    start, end, flip = pl.col("start"), pl.col("end"), is_reverse.gather(number)
    origin = pl.Series(number * MAX_POSITION)
    placed = exons.select(
        "owner",
        start=pl.when(flip).then(MAX_POSITION - 1 - end).otherwise(start) + origin,
        end=pl.when(flip).then(MAX_POSITION - 1 - start).otherwise(end) + origin,
    )
    # Exons come sorted, so those of a transcript on the reverse strand only need turning round.
    owner, at = as_ints(placed["owner"]), np.arange(placed.height)
    sizes = np.bincount(owner)
    turned = (2 * np.cumsum(sizes) - sizes - 1)[owner] - at
    return tuple(map(as_ints, placed[np.where(flip.to_numpy(), turned, at)]))


def _segments(cuts: Ints, steps: Ints, offsets: Ints, strands: pl.DataFrame) -> pl.DataFrame:
    """The stretches between cuts that lie in an exon, with their places in genes and the genome."""
    is_edge = np.ones(len(steps) - 1, bool)
    is_edge[offsets[1:-1] - 1] = False
    component = _components(len(cuts), steps[:-1][is_edge], steps[1:][is_edge])
    used = np.flatnonzero(np.bincount(steps))
    low, high = pl.Series(cuts[used] % MAX_POSITION), pl.Series(cuts[used + 1] % MAX_POSITION)
    flip = pl.col("strand") == "-"
    segments = strands[cuts[used] // MAX_POSITION].with_columns(
        segment=used,
        component=component[used],
        start=pl.when(flip).then(MAX_POSITION - 1 - high).otherwise(low),
        end=pl.when(flip).then(MAX_POSITION - 1 - low).otherwise(high),
    )
    segments = segments.sort("chrom", pl.col("start").min().over("component"), "strand", "segment")
    return segments.with_columns(
        index=pl.col("component").rle_id().cast(pl.Int64),
        node=pl.int_range(1, pl.len() + 1).over("component"),
    )


def _components(size: int, src: Ints, dst: Ints) -> Ints:
    """The least node that each node is connected to. Each round joins trees, then flattens them."""
    root = np.arange(size)
    while len(src):
        np.minimum.at(root, np.maximum(src, dst), np.minimum(src, dst))
        while ((higher := root[root]) != root).any():
            root = higher
        apart = root[src] != root[dst]
        src, dst = root[src[apart]], root[dst[apart]]
    return root


def _genes(file: TextFile, nodes: pl.DataFrame, paths: pl.DataFrame) -> pl.DataFrame:
    chrom, strand = pl.col("chrom").first(), pl.col("strand").first()
    loci = nodes.group_by("index", maintain_order=True).agg(
        locus=pl.format("{}:{}-{}:{}", chrom, pl.col("start").min(), pl.col("end").max(), strand),
        n_nodes=pl.len(),
    )
    members = paths.group_by("index").agg(
        ids=pl.col("gene_id").drop_nulls().unique().sort(), n_transcripts=pl.len()
    )
    ids = pl.col("ids").list
    shown, n_more = ids.head(_IDS_IN_A_NAME).list.join("+"), ids.len() - _IDS_IN_A_NAME
    genes = loci.join(members, "index", maintain_order="left").select(
        "index",
        pl.when(ids.len() == 0)
        .then("locus")
        .when(ids.len() > _IDS_IN_A_NAME)
        .then(pl.format("{}+{}_more", shown, n_more))
        .otherwise(shown)
        .alias("gene"),
        "n_nodes",
        "n_transcripts",
    )
    if (repeats := told_apart(genes)).height:
        file.report.notice(
            "Where the transcripts of a gene id share no node, they make several genes: "
            "ID, ID~2 and so on."
        )
    return genes.update(repeats, on="index")
