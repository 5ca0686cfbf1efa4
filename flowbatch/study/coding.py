"""Where each transcript's coding sequence starts and ends."""

import polars as pl

from flowbatch.formats.bed import NOT_A_ROW
from flowbatch.formats.exons import position, split_fields, unquoted
from flowbatch.formats.text import TextFile

_FIELDS = [f"field{number}" for number in range(1, 10)]
_TRANSCRIPT = r'(?:transcript_id[ =]"?|Parent=(?:transcript:)?)([^";]+)'


def read_coding(file: TextFile) -> pl.DataFrame:
    """`transcript`, `chrom`, `start` and `end`, from BED's thick part or from GTF's `CDS` rows."""
    parts = pl.concat(_coding_parts(block.lines()) for block in file.blocks())
    if parts.is_empty():
        raise file.error(
            None, "it has no CDS rows of GTF or GFF3, and no BED rows with a thick part."
        )
    return parts.group_by("transcript", "chrom").agg(pl.min("start"), pl.max("end"))


def _coding_parts(lines: pl.DataFrame) -> pl.DataFrame:
    rows = split_fields(lines.filter(~pl.col("text").str.contains(NOT_A_ROW)), _FIELDS)
    field = {number: unquoted(pl.col(name)) for number, name in enumerate(_FIELDS, 1)}
    features = rows.filter(field[3].str.to_uppercase() == "CDS").select(
        transcript=pl.col("text").str.extract(_TRANSCRIPT).str.split(","),
        chrom=field[1],
        start=position(field[4]) - 1,
        end=position(field[5]),
    )
    thick = rows.filter(position(field[3]).is_not_null()).select(
        transcript=field[4], chrom=field[1], start=position(field[7]), end=position(field[8])
    )
    parts = pl.concat([features.explode("transcript"), thick])
    return parts.drop_nulls().filter(pl.col("start") < pl.col("end"))
