"""The `paths` of `assemble` as distinct transcripts, under the attributes that StringTie has."""

from collections.abc import Iterable, Iterator

import polars as pl

from flowbatch.formats.export import coding
from flowbatch.formats.export.loci import END, START, whole_loci
from flowbatch.formats.report import Report, quoted

ATTRIBUTES = {
    "reference_id": "reference_id",
    "gene_name": "gene_name",
    "cov": "weight",
    "FPKM": "fpkm",
    "TPM": "tpm",
    "confidence": "confidence",
    "count": "count",
    "samples": "samples",
    "stable_id": "stable_id",
    "category": "category",
    "internal_priming": "internal_priming",
    "template_switching": "template_switching",
    "inferred_introns": "inferred_introns",
}
"""As `transcripts.ATTRIBUTES`."""

COLUMNS = (
    *("transcript", "gene_id", "gene_name", "in_guide", "weight", "count", "tpm", "fpkm"),
    *("confidence", "chrom", "strand", "exon_starts", "exon_ends"),
)
"""What is read of `paths`."""
OPTIONAL = (
    "stable_id",
    "category",
    "internal_priming",
    "template_switching",
    "inferred_introns",
    *coding.COLUMNS,
)
"""Also, where a result has them."""
_OPTIONAL = pl.selectors.by_name(OPTIONAL, require_all=False)

_DECIMALS = 6


def distinct_transcripts(
    paths: Iterable[pl.DataFrame], n_samples: int, report: Report
) -> Iterator[pl.DataFrame]:
    """Each transcript once, in the form that `transcripts.place` gives."""
    frames = (_placed(rows.select(*COLUMNS, _OPTIONAL), report) for rows in paths)
    if n_samples > 1:
        frames = (_merged(rows, n_samples) for rows in whole_loci(frames))
    report.count("transcripts", 0)
    for rows in frames:
        report.count("transcripts", rows.height)
        report.count("exons", int(rows["exon_starts"].list.len().sum()))
        yield rows.with_columns(
            pl.col("weight", "count", "tpm", "fpkm").round(_DECIMALS),
            start=START,
            end=END,
            reference_id=pl.when("in_guide").then("transcript"),
            path=0,
        ).rename(
            {"transcript": "name", "gene_id": "gene", "exon_starts": "starts", "exon_ends": "ends"}
        )


def _placed(rows: pl.DataFrame, report: Report) -> pl.DataFrame:
    if not rows["chrom"].has_nulls():
        return rows
    lost = rows.filter(pl.col("chrom").is_null())["transcript"]
    report.skip("paths whose nodes make no transcript", len(lost), quoted(lost[0]))
    return rows.drop_nulls("chrom")


def _merged(rows: pl.DataFrame, n_samples: int) -> pl.DataFrame:
    """A transcript has the ends that it has in the sample with most of its reads."""
    rows = rows.sort("count", "start", "end", "weight", "tpm", descending=True)
    return rows.group_by("transcript").agg(
        pl.col("gene_id", "gene_name", "in_guide", "chrom", "strand").first(),
        _OPTIONAL.first(),
        pl.col("exon_starts", "exon_ends").first(),
        pl.col("weight", "count").sum(),
        pl.col("tpm", "fpkm").sum() / n_samples,
        pl.col("confidence").max(),
        samples=pl.len(),
    )
