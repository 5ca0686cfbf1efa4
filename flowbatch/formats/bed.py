"""Transcripts in BED12."""

from functools import partial

import polars as pl

from flowbatch.formats.exons import (
    Annotation,
    detached,
    notice_rounding,
    position,
    sound_rows,
    sound_transcripts,
    split_fields,
    strand,
    unquoted,
)
from flowbatch.formats.report import Ledger
from flowbatch.formats.text import Block, TextFile

NOT_A_ROW = r'^[\s"]*(#|track(\s|$)|browser(\s|$)|$)'
"""The lines that BED, GTF and GFF3 all pass over."""

_FIELDS = [
    *["chrom", "start", "end", "transcript", "score", "strand"],
    *["thick_start", "thick_end", "colour", "count", "sizes", "offsets", "rest"],
]


def read_bed(file: TextFile, skip_invalid: bool = False) -> Annotation:
    """The transcripts of a BED12 file. Each distinct line is one, whatever its name."""
    rows = pl.concat(file.map_blocks(partial(bed_rows, skip_invalid=skip_invalid), file.blocks()))
    ledger = Ledger(file.report, "transcripts", rows.height)
    if rows["transcript"].n_unique() < rows.height:
        is_repeat = ~pl.struct(rows.columns).is_first_distinct()
        rows = ledger.drop(rows, {"that are listed twice": is_repeat}, "transcript")
    rows = rows.with_row_index("owner")
    exons = (
        rows.explode("sizes", "offsets")
        .with_columns(start=pl.col("start") + pl.col("offsets"))
        .select("owner", "strand", "start", end=pl.col("start") + pl.col("sizes"))
    )
    unknown = dict.fromkeys(["gene_id", "gene_name", "version", "name"], pl.lit(None, pl.String))
    transcripts = rows.select("owner", "transcript", "chrom", id="transcript", **unknown)
    return sound_transcripts(file, transcripts, exons, ledger)


def bed_rows(file: TextFile, block: Block, skip_invalid: bool) -> pl.DataFrame:
    """The sound lines of a block, with lists of their blocks' `sizes` and `offsets`."""
    rows = split_fields(block.lines().filter(~pl.col("text").str.contains(NOT_A_ROW)), _FIELDS)
    notice_rounding(file, rows)
    rows = rows.with_columns(
        unquoted(pl.col("chrom", "transcript")),
        strand(pl.col("strand")),
        *(position(pl.col(name)).alias(name) for name in ("start", "end", "count")),
        *(_numbers(name) for name in ("sizes", "offsets")),
    )
    start, end, count, sizes, offsets = map(pl.col, ["start", "end", "count", "sizes", "offsets"])
    faults = {
        "there are fewer than the 12 fields of BED12": offsets.is_null(),
        "the chromosome is empty": pl.col("chrom") == "",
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
    rows = sound_rows(file, block, rows, faults, skip_invalid)
    reach = (offsets + sizes).list.max()
    faults = {
        "a block passes the end": reach > end - start,
        "the last block does not reach the end": reach < end - start,
    }
    rows = sound_rows(file, block, rows, faults, skip_invalid)
    return detached(rows.select("transcript", "chrom", "strand", "start", "sizes", "offsets"))


def _numbers(name: str) -> pl.Expr:
    listed = unquoted(pl.col(name)).str.strip_suffix(",").str.split(",")
    return listed.list.eval(position(pl.element()))
