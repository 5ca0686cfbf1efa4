"""Made-up genes: spliced ones with coordinates, and planted random paths.

A spliced gene has skipped exons, alternative splice sites and alternative first and last exons.
Each exon is a core, and perhaps an extension on either side. These segments are the nodes.

The random paths are those of Shao and Kingsford, "Theory and a heuristic for the minimum path flow
decomposition problem".
"""

import numpy as np
import polars as pl

from flowbatch.tables.columns import list_column

_MEAN_EXONS = 9
_MEAN_TRANSCRIPTS = 3.5
_MOST_TRANSCRIPTS = 10
_SKIPPABLE = 0.3
"""The share of exons that a transcript may skip."""
_EXTENDED = 0.12
"""The share of exon ends with a second splice site."""
_DEPARTS = 0.3
"""The share of transcripts that skip such an exon, and the share that use such a site."""
_INNER_END = 0.25
"""The share of transcripts that start at a later exon, and the share that end at an earlier one."""
_GENES_PER_CHROMOSOME = 1000
_BETWEEN_GENES = 10_000


def make_transcriptome(rng: np.random.Generator, genes: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The transcripts (`gene`, `nodes`, `transcript`) and the `nodes` table of their segments."""
    n_exons = 2 + rng.negative_binomial(2, 2 / _MEAN_EXONS, genes)
    segments = _segments(rng, n_exons)
    steps = _splice(rng, n_exons, segments)
    name = pl.lit(numbered("gene", genes)).gather(pl.col("gene")).alias("gene")
    transcripts = (
        steps.group_by("gene", "isoform", maintain_order=True)
        .agg(nodes="node")
        .select(name, "nodes")
        .unique(maintain_order=True)
    )
    nodes = _place(rng, segments, genes).join(
        steps, on=["gene", "node"], how="semi", maintain_order="left"
    )
    return with_transcript_names(transcripts), nodes.with_columns(name)


def _segments(rng: np.random.Generator, n_exons: np.ndarray) -> pl.DataFrame:
    """Every gene's segments from 5' to 3', with the intron that lies before each."""
    exons = _counted(n_exons, "exon")
    exons = exons.with_columns(skippable=rng.random(exons.height) < _SKIPPABLE)
    slots = exons[np.repeat(np.arange(exons.height), 3)]
    core = np.arange(slots.height) % 3 == 1
    opens_exon = pl.struct("gene", "exon").is_first_distinct()
    return (
        slots.with_columns(
            core=core,
            length=12 + rng.lognormal(np.where(core, 4.9, 3.8), 0.6).astype(np.int64),
            intron=70 + rng.lognormal(7, 1.2, slots.height).astype(np.int64),
        )
        .filter(core | (rng.random(slots.height) < _EXTENDED))
        .with_columns(
            node=pl.int_range(pl.len()).over("gene"),
            intron=pl.when(opens_exon).then("intron").otherwise(0),
        )
    )


def _splice(rng: np.random.Generator, n_exons: np.ndarray, segments: pl.DataFrame) -> pl.DataFrame:
    """`gene`, `isoform` and `node` of each segment of each transcript, in order."""
    n_isoforms = rng.geometric(1 / _MEAN_TRANSCRIPTS, len(n_exons))
    isoforms = _counted((n_isoforms - 1) % _MOST_TRANSCRIPTS + 1, "isoform")
    size = n_exons[isoforms["gene"].to_numpy()]
    cut = rng.integers(0, size // 2, (2, len(size))) * (rng.random((2, len(size))) < _INNER_END)
    exons = (
        isoforms.with_columns(first=cut[0], last=size - 1 - cut[1])
        .with_columns(exon=pl.int_ranges("first", pl.col("last") + 1))
        .explode("exon")
    )
    steps = exons.with_columns(skips=rng.random(exons.height) < _DEPARTS).join(
        segments, on=["gene", "exon"], maintain_order="left_right"
    )
    inner = pl.col("exon").is_between("first", "last", closed="none")
    return steps.filter(
        ~(inner & pl.col("skippable") & pl.col("skips")),
        pl.col("core") | pl.Series(rng.random(steps.height) < _DEPARTS),
    ).select("gene", "isoform", "node")


def _place(rng: np.random.Generator, segments: pl.DataFrame, genes: int) -> pl.DataFrame:
    """Lay the genes along chromosomes, half of them on each strand."""
    forward = pl.lit(pl.Series(rng.random(genes) < 0.5)).gather(pl.col("gene"))
    step = pl.col("intron") + pl.col("length")
    room = step + _BETWEEN_GENES * (pl.col("node") == 0)
    mirrored = pl.col("end").max().over("gene") + pl.col("start").min().over("gene")
    return (
        segments.with_columns(chrom=pl.format("chr{}", pl.col("gene") // _GENES_PER_CHROMOSOME + 1))
        .with_columns(end=room.cum_sum().over("chrom"))
        .with_columns(start=pl.col("end") - pl.col("length"))
        .select(
            "gene",
            "node",
            "chrom",
            start=pl.when(forward).then("start").otherwise(mirrored - pl.col("end")),
            end=pl.when(forward).then("end").otherwise(mirrored - pl.col("start")),
            strand=pl.when(forward).then(pl.lit("+")).otherwise(pl.lit("-")),
        )
    )


def _counted(counts: np.ndarray, name: str) -> pl.DataFrame:
    """`counts[g]` rows for each gene g, numbered from 0 in the column `name`."""
    rows = pl.DataFrame({"gene": np.repeat(np.arange(len(counts)), counts)})
    return rows.with_columns(pl.int_range(pl.len()).over("gene").alias(name))


def numbered(prefix: str, count: int) -> pl.Series:
    """Names that sort as they count: `prefix` and 1 to `count`, padded with zeros."""
    numbers = pl.int_range(1, count + 1, eager=True).cast(pl.String)
    return prefix + numbers.str.zfill(len(str(count)))


def random_paths(
    rng: np.random.Generator, genes: int, nodes: int, paths: int, max_length: int, max_weight: int
) -> pl.DataFrame:
    """`gene`, `nodes`, `weight` and `transcript` of every planted path.

    A path has 1 to `max_length` edges and visits a uniform sample of the nodes 1 to `nodes` in
    ascending order. One that is drawn twice for a gene becomes one path with both weights.
    """
    sizes = rng.integers(2, max_length + 2, genes * paths)
    visited = np.concatenate([rng.choice(nodes, size, replace=False) for size in sizes]) + 1
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    drawn = pl.DataFrame(
        {
            "gene": numbered("random", genes).gather(np.repeat(np.arange(genes), paths)),
            "nodes": list_column("nodes", offsets, pl.Series(visited)).list.sort(),
            "weight": rng.integers(1, max_weight + 1, genes * paths),
        }
    )
    distinct = drawn.group_by("gene", "nodes", maintain_order=True).agg(pl.col("weight").sum())
    return with_transcript_names(distinct)


def with_transcript_names(paths: pl.DataFrame) -> pl.DataFrame:
    """Name each path after its gene and its place in it."""
    place = pl.int_range(1, pl.len() + 1).over("gene")
    return paths.with_columns(transcript=pl.format("{}.{}", "gene", place))
