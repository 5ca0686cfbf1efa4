"""Import and export: speed on real and human-sized files, and memory as the input grows."""

from pathlib import Path

import numpy as np
import polars as pl

from bench.cohort import cohort, cohort_text
from bench.harness import Bench, case
from bench.runs import GIB, Outcome, Run

GTF_LINES = 3_000_000

_GENES_AT_ONCE = 2_000
_EXONS, _TRANSCRIPTS = 10, 4
_TAIL = (
    'gene_type "protein_coding"; gene_name "NAME1"; transcript_type "protein_coding"; '
    'transcript_name "NAME1-201"; exon_number 1; exon_id "ENSE00000000001.1"; level 2; '
    'protein_id "ENSP00000000001.1"; transcript_support_level "1"; hgnc_id "HGNC:1"; tag "basic"; '
    'havana_gene "OTTHUMG00000000001.1"; havana_transcript "OTTHUMT00000000001.1";'
)
"""The other attributes of a GENCODE row, which make up most of its length."""


def human_sized_gtf(bench: Bench) -> Path:
    """A made-up annotation with the number and length of lines of GENCODE's human one."""

    def write(path: Path) -> None:
        random, left, first = np.random.default_rng(0), GTF_LINES // bench.every, 0
        with path.open("wb") as file:
            while left:
                lines = _gtf_lines(random, first).head(left)
                lines.write_csv(file, include_header=False, quote_style="never")
                left, first = left - lines.height, first + _GENES_AT_ONCE

    return bench.prepared("human-sized.gtf", write)


def _gtf_lines(random: np.random.Generator, first_gene: int) -> pl.DataFrame:
    """Each transcript skips some of its gene's exons, and ends others early."""
    gene, transcript, exon = np.indices((_GENES_AT_ONCE, _TRANSCRIPTS, _EXONS)).reshape(3, -1)
    gene += first_gene
    start = gene // 24 * 20_000 + exon * 1_500 + 1
    end = start + random.choice([150, 300], len(gene), p=[0.1, 0.9])
    exons = pl.DataFrame({"gene": gene, "id": gene * _TRANSCRIPTS + transcript})
    exons = exons.with_columns(start=start, end=end).filter(random.random(len(gene)) < 0.7)
    whole = exons.group_by("gene", "id").agg(pl.col("start").min(), pl.col("end").max())
    features = {"transcript": whole, "exon": exons, "CDS": exons}
    rows = pl.concat(part.with_columns(feature=pl.lit(name)) for name, part in features.items())
    line = pl.format(
        'chr{}\tHAVANA\t{}\t{}\t{}\t.\t{}\t.\tgene_id "ENSG{}.1"; transcript_id "ENST{}.1"; '
        + _TAIL,
        pl.col("gene") % 24,
        *["feature", "start", "end"],
        pl.when(pl.col("gene") // 24 % 2 == 0).then(pl.lit("+")).otherwise(pl.lit("-")),
        *(pl.col(name).cast(pl.String).str.zfill(11) for name in ("gene", "id")),
    )
    return rows.sort("id", maintain_order=True).select(line)


def _in_flat_memory(whole: Run, fifth: Run) -> Outcome:
    growth = whole.memory / fifth.memory
    whole = whole.saying(f"{growth:.2f} times the memory of a fifth of it")
    return Outcome(whole, [], {"at most 1 GiB": whole.memory <= GIB})


@case
def import_graphs(bench: Bench) -> Outcome:
    """Import `human.graph.gz`."""
    ours = bench.flowbatch("import", bench.file("human.graph.gz"))
    return Outcome(ours.saying(f"{ours.table('edges').height:,} edges"))


@case
def import_cohort(bench: Bench) -> Outcome:
    """Import the cohort from one text file."""
    small = bench.flowbatch("import", cohort_text(bench, range(1, 6)))
    return _in_flat_memory(bench.flowbatch("import", cohort_text(bench)), small)


@case
def import_gtf(bench: Bench) -> Outcome:
    """Import a GTF of 3 million lines."""
    gtf = human_sized_gtf(bench)
    ours = bench.flowbatch("import", gtf)
    ours = ours.saying(f"{ours.table('truth').height:,} transcripts")
    peer = bench.peer("gffread", gtf, "--bed", "-o", "out", label="gffread, to BED")
    targets = {"within 20 s": ours.seconds <= 20, "at most 2 GiB": ours.memory <= 2 * GIB}
    return Outcome(ours, [peer], targets)


@case
def import_fly(bench: Bench) -> Outcome:
    """Import `fly_exons` without its trivial genes."""
    limits = ["--min-nodes", 3, "--min-transcripts", 2]
    ours = bench.flowbatch("import", bench.file("fly_exons.bed.gz"), *limits)
    genes, transcripts = ours.table("truth")["gene"].n_unique(), ours.table("truth").height
    ours = ours.saying(f"{genes:,} genes, {transcripts:,} transcripts")
    return Outcome(ours, [], {"the paper's counts": (genes, transcripts) == (3_608, 12_815)})


@case
def export_gtf(bench: Bench) -> Outcome:
    """Export the transcripts of that GTF of 3 million lines as GTF."""
    dataset = bench.made("human-sized", "import", human_sized_gtf(bench))
    ours = bench.flowbatch("export", dataset, output="out.gtf")
    return Outcome(ours, [], {"at most 1 GiB": ours.memory <= GIB})


@case
def export_cohort(bench: Bench) -> Outcome:
    """Export the cohort as text graphs."""
    small = bench.flowbatch("export", cohort(bench, 5), output="out.graph")
    return _in_flat_memory(bench.flowbatch("export", cohort(bench), output="out.graph"), small)
