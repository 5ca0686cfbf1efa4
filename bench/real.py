"""The sets of real reads, and the intron chains that their annotations have."""

import hashlib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from flowbatch.formats.annotations import read_annotation
from flowbatch.formats.report import Report
from flowbatch.formats.text import open_text
from flowbatch.reads.fitted import VARIABLE
from flowbatch.reads.genome import Fasta
from flowbatch.reads.sequences import Sequences

HELD_OUT = Path(__file__).with_name("model") / "held_out"
"""For each species, the weights that were fitted without it."""
WITH_GENOME = "With `--genome`"
"""The label of such a run."""


class Set(NamedTuple):
    """The files that `pattern` matches in `reads/folder`, merged."""

    species: str
    folder: str
    pattern: str = "*.bam"
    platform: str = "short"
    has_genome: bool = True

    @property
    def is_long(self) -> bool:
        """Whether it is from nanopore or PacBio."""
        return self.platform != "short"


SETS = {
    "mouse": Set("mouse", "mouse_chr17"),
    "dropseq": Set("mouse", "mouse_dropseq", has_genome=False),
    "arabidopsis": Set("arabidopsis", "ath_reat", "short_*.bam"),
    "airway": Set("human", "airway_chr1"),
    **{f"airway-{n}": Set("human", "airway_chr1", f"*{n}.bam") for n in ("08", "09", "13")},
    "arabidopsis-nanopore": Set("arabidopsis", "ath_reat", "ont_*.bam", "nanopore"),
    "arabidopsis-pacbio": Set("arabidopsis", "ath_reat", "pacbio.bam", "pacbio"),
    "isotools": Set("human", "isotools_pacbio", platform="pacbio"),
    "pbmc": Set("human", "pbmc_kinnex", platform="pacbio"),
    "direct-rna": Set("human", "sgnex_ont", platform="nanopore"),
    "sirv": Set("spike-ins", "sirv_ont", platform="nanopore"),
    "sirv-kinnex": Set("spike-ins", "kinnex_sirv", platform="pacbio"),
}

Chain = tuple[str | int, ...]
"""A chromosome and the splice sites on it."""


def held_out(species: str) -> dict[str, str]:
    """The environment in which flowbatch has seen no read of a species. No fit has spike-ins."""
    return {} if species == "spike-ins" else {VARIABLE: str(HELD_OUT / f"{species}.toml")}


def transcripts(file: Path) -> pl.DataFrame:
    """An annotation's spliced transcripts, with `starts`, `ends` and `introns`."""
    with TemporaryDirectory() as scratch:
        annotation = read_annotation(open_text(file, Report(), Path(scratch)), False)
    exons = annotation.exons.sort("start").group_by("owner").agg(starts="start", ends="end")
    rows = annotation.transcripts.with_row_index("owner").join(exons, "owner").sort("owner")
    sites = pl.concat_list("starts", "ends").list.sort()
    rows = rows.filter(pl.col("starts").list.len() > 1)
    return rows.with_columns(name="transcript", introns=sites.list.slice(1, sites.list.len() - 2))


def chains_of(rows: pl.DataFrame) -> list[Chain]:
    """That of each row."""
    return [(chrom, *introns) for chrom, introns in rows["chrom", "introns"].rows()]


def chains_in(file: Path) -> set[Chain]:
    """Those of an annotation."""
    return set(chains_of(transcripts(file)))


def non_coding(folder: Path) -> set[Chain]:
    """The annotated chains of which no transcript has 100 codons from an ATG on."""
    rows = transcripts(folder / "annot.gtf.gz")
    with TemporaryDirectory() as scratch:
        bases = Sequences(Fasta(folder / "genome.fa.gz", Path(scratch)), Report()).spliced(rows)
    codes = bases.str.to_uppercase().str.contains("ATG([^T]..|T[CT].|TA[CT]|TG[CGT]){99}")
    return set(chains_of(rows)) - set(chains_of(rows.filter(codes)))


def write_guide(annotation: Path, target: Path, hidden: float = 0.2, seed: int = 0) -> None:
    """The spliced transcripts as GTF, without a random share of their chains."""
    rows = transcripts(annotation)
    draws = (hashlib.sha256(repr((seed, each)).encode()).digest()[0] for each in chains_of(rows))
    exons = rows.filter(pl.Series(draws) >= 256 * hidden).explode("starts", "ends")
    line = pl.format(
        '{}\t.\texon\t{}\t{}\t.\t{}\t.\tgene_id "{}"; transcript_id "{}";',
        *("chrom", pl.col("starts") + 1, "ends", "strand"),
        *(pl.coalesce("gene_id", "transcript"), "transcript"),
    )
    exons.select(line).write_csv(target, include_header=False, quote_style="never")
