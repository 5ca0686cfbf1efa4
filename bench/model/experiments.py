"""The simulated experiments that the trees are fitted on.

They come from the fly's annotation and from human chromosome 1 beyond 20 Mb. Human chromosome 17,
the start of chromosome 1 and all real reads are left for testing.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import flowbatch as fb
from flowbatch.formats.annotations import read_annotation
from flowbatch.formats.report import Report
from flowbatch.formats.text import open_text

N_EXPERIMENTS = {"short": 64, "long": 64}
HELD_OUT_BASES = 20_000_000

_FLY, _HUMAN = "fly_exons.bed.gz", "annotations/human_chr1.gtf.gz"
_DEPTHS = {"short": (15, 150, 400, 50, 1200, 150, 400), "long": (4, 30, 100, 12, 30, 300, 60)}
"""Alignments for each annotated transcript."""
_MOST_ALIGNMENTS = {"short": 1_000_000, "long": 80_000}
_MOST_TRANSCRIPTS = {"short": 5000, "long": 3000}


class Experiment(NamedTuple):
    """Alignments, their truth, and how to import them."""

    files: list[Path]
    truth: Path
    options: dict[str, Any]
    has_fragments: bool
    """If not, the trees are shown only what junctions and a bedGraph would give."""


def experiment(data: Path, work: Path, reads: str, number: int) -> Experiment:
    """One experiment with settings of its own, simulated unless it is in `work` already."""
    rng = np.random.default_rng([reads == "long", number])
    folder, depth = work / f"{reads}-{number}", _DEPTHS[reads][number % len(_DEPTHS[reads])]
    has_guide, has_genome = number % 4 == 3, number % 5 in ((1, 3) if reads == "long" else (1,))
    options = {"guide": folder / "guide.gtf"} if has_guide else {}
    options |= {"genome": folder / "truth/genome.fa.gz"} if has_genome else {}
    is_mixed = reads == "short" and number % 11 == 5
    files = [folder / name / "reads.bam" for name in ("truth", "long")[: 1 + is_mixed]]
    options |= {"pool": is_mixed}
    made = Experiment(files, folder / "truth", options, reads == "long" or number % 13 != 8)
    if files[-1].exists():
        return made
    folder.mkdir(parents=True, exist_ok=True)
    size = min(_MOST_TRANSCRIPTS[reads], _MOST_ALIGNMENTS[reads] // depth)
    exons = _stretch(_exons(data / (_HUMAN if number % 3 else _FLY), work), size, rng)
    if reads == "short":
        exons = _without_truncated(exons, rng.choice([0.0, 0.15, 0.4, 1.0]), rng)
    names = exons["transcript"].unique(maintain_order=True)
    _write_gtf(exons, folder / "genes.gtf")
    known = names.filter(rng.random(len(names)) < rng.uniform(0.5, 1.1))
    _write_gtf(exons.filter(pl.col("transcript").is_in(known.implode())), folder / "guide.gtf")
    settings = _protocol(reads, rng)
    if rng.random() < 0.45:  # Isoforms that vary on their own, and not with their gene.
        level = rng.lognormal(0, rng.uniform(0.8, 2.2), len(names))
        level *= rng.random(len(names)) < rng.uniform(0.3, 0.9)
        pl.DataFrame({"name": names, "tpm": level}).write_csv(folder / "tpm.tsv", separator="\t")
        settings["abundance"] = folder / "tpm.tsv"
    shared = {"seed": 1000 + number, "overwrite": True}
    size = depth * len(names)
    fb.simulate(
        folder / "genes.gtf",
        made.truth,
        alignments=size,
        write_genome=has_genome,
        **shared,
        **settings,
    )
    if is_mixed:  # With one seed, both have the same abundances.
        settings = _protocol("long", rng) | {"abundance": settings.get("abundance", ())}
        size = int(len(names) * rng.choice([3, 10, 25]))
        fb.simulate(folder / "genes.gtf", folder / "long", alignments=size, **shared, **settings)
    return made


def _protocol(reads: str, rng: np.random.Generator) -> dict[str, Any]:
    def one_of(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    settings = {"reads": reads, "noise": one_of(0.0, 0.1, 0.3, 0.6, 1.0, 1.0, 1.0, 1.5, 2.0, 3.0)}
    if reads == "long":
        platform, library = (
            one_of("nanopore", "nanopore", "pacbio"),
            one_of("unstranded", "forward"),
        )
        return settings | {"platform": platform, "library": library}
    length = one_of(50, 63, 75, 100, 100, 125, 150)
    return settings | {
        "read_length": length,
        "fragment_length": int(max(1.5 * length, 140) + rng.integers(120)),
        "single_end": bool(rng.random() < 0.2),
        "library": one_of("unstranded", "unstranded", "reverse"),
        "bias": one_of(0.0, 0.5, 1.0, 1.0, 2.0, 2.0, 3.0, 4.0, 5.0),
    }


@cache
def _exons(file: Path, scratch: Path) -> pl.DataFrame:
    """An annotation's exons, with `first`, where their transcript starts."""
    annotation = read_annotation(open_text(file, Report(), scratch), False)
    owners = annotation.transcripts[annotation.exons["owner"]]
    exons = annotation.exons.hstack(owners.select("chrom", "strand", "transcript", "gene_id"))
    exons = exons.with_columns(first=pl.min("start").over("owner")).filter(pl.col("strand") != ".")
    if file.name in _HUMAN:
        exons = exons.filter(pl.col("first") >= HELD_OUT_BASES)
    return exons.sort("chrom", "first", "owner", "start")


def _stretch(exons: pl.DataFrame, size: int, rng: np.random.Generator) -> pl.DataFrame:
    """So many neighbouring transcripts, moved to the start of their chromosomes."""
    rank = exons["owner"].rle_id()
    first = int(rng.integers(rank.n_unique() - size))
    exons = exons.filter(rank.is_between(first, first + size - 1))
    return exons.with_columns(pl.col("start", "end") - pl.min("start").over("chrom") + 10_000)


def _without_truncated(exons: pl.DataFrame, share: float, rng: np.random.Generator) -> pl.DataFrame:
    """Keep only a share of the transcripts that end within an inner exon of another.

    Annotations have many such, from incomplete clones. Few of them are whole molecules.
    """
    is_first, is_last = pl.col("owner").is_first_distinct(), pl.col("owner").is_last_distinct()
    inner, owners = exons.filter(~is_first & ~is_last), []
    for is_outer, site, tip, sign in ((is_first, "end", "start", 1), (is_last, "start", "end", -1)):
        pairs = exons.filter(is_outer).join(inner, ["chrom", site])
        owners.append(pairs.filter(sign * (pl.col(tip) - pl.col(f"{tip}_right")) >= 0)["owner"])
    truncated = pl.concat(owners).unique().sort()
    dropped = truncated.filter(rng.random(len(truncated)) >= share)
    return exons.filter(~pl.col("owner").is_in(dropped.implode()))


def _write_gtf(exons: pl.DataFrame, file: Path) -> None:
    gene = pl.format('gene_id "{}"; ', "gene_id").fill_null("")
    line = pl.format(
        '{}\t.\texon\t{}\t{}\t.\t{}\t.\t{}transcript_id "{}";',
        *("chrom", pl.col("start") + 1, "end", "strand", gene, "transcript"),
    )
    exons.select(line).write_csv(file, include_header=False, quote_style="never")
