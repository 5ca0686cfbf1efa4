"""Transcripts in BED12."""

import polars as pl

from flowbatch.formats.exons import (
    Annotation,
    detached,
    position,
    sound_rows,
    sound_transcripts,
    split_fields,
    strand,
    unquoted,
)
from flowbatch.formats.text import TextFile

NOT_A_ROW = r'^[\s"]*(#|track(\s|$)|browser(\s|$)|$)'
"""The lines that BED, GTF and GFF3 all pass over."""

_FIELDS = [
    *["chrom", "start", "end", "transcript", "score", "strand"],
    *["thick_start", "thick_end", "colour", "count", "sizes", "offsets"],
]


def read_bed(file: TextFile, skip_invalid: bool = False) -> Annotation:
    """The transcripts of a BED12 file. Each line is one, whatever its name."""
    rows = pl.concat(_rows(file, block.lines(), skip_invalid) for block in file.blocks())
    exons = (
        rows.with_row_index("owner")
        .explode("sizes", "offsets")
        .with_columns(start=pl.col("start") + pl.col("offsets"))
        .select("owner", "strand", "start", end=pl.col("start") + pl.col("sizes"))
    )
    unknown = dict.fromkeys(["gene_id", "version", "alias"], pl.lit(None, pl.String))
    return sound_transcripts(file, rows.select("transcript", "chrom", "strand", **unknown), exons)


def _rows(file: TextFile, lines: pl.DataFrame, skip_invalid: bool) -> pl.DataFrame:
    rows = split_fields(lines.filter(~pl.col("text").str.contains(NOT_A_ROW)), _FIELDS)
    rows = rows.with_columns(
        unquoted(pl.col("chrom", "transcript")),
        strand(pl.col("strand")),
        *(position(pl.col(name)).alias(name) for name in ("start", "end", "count")),
        *(_numbers(name) for name in ("sizes", "offsets")),
    )
    start, end, count, sizes, offsets = map(pl.col, ["start", "end", "count", "sizes", "offsets"])
    faults = {
        "there are fewer than the 12 fields of BED12": offsets.is_null(),
        "start or end is not a position from 0 to 2^40": start.is_null() | end.is_null(),
        "the start is after the end": start >= end,
        "the strand is not +, - or .": pl.col("strand").is_null(),
        "the block count is not that of the sizes and offsets": (
            sizes.list.len().ne_missing(count) | offsets.list.len().ne_missing(count)
        ),
        "a block's size or offset is negative or not a number": (
            (sizes.list.drop_nulls().list.len() < count)
            | (offsets.list.drop_nulls().list.len() < count)
        ),
        "a block is empty": sizes.list.min() == 0,
    }
    rows = sound_rows(file, rows, faults, skip_invalid)
    beyond = {"a block passes the end": (offsets + sizes).list.max() > end - start}
    rows = sound_rows(file, rows, beyond, skip_invalid)
    return detached(rows.select("transcript", "chrom", "strand", "start", "sizes", "offsets"))


def _numbers(name: str) -> pl.Expr:
    listed = unquoted(pl.col(name)).str.strip_suffix(",").str.split(",")
    return listed.list.eval(position(pl.element()))
