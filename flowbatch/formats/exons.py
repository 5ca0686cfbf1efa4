"""What the readers of GTF, GFF3 and BED share: exon rows, and the treatment of broken lines."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from flowbatch.formats.text import TextFile, quoted

MAX_POSITION = 1 << 40
"""The limit of a coordinate."""
NAMES = ["transcript", "gene_id", "gene_name"]
"""What the `truth` table keeps of a transcript's attributes."""
MEASURE = "measure:"
"""What a reader puts before an abundance's name, to keep it apart from the other columns."""

_WHOLE = r"^[0-9]+(\.0)?$|^[0-9](\.[0-9]+)?e\+[0-9]+$"  # Also as pandas and R write them.


@dataclass(frozen=True)
class Annotation:
    """Transcripts and their exons."""

    transcripts: pl.DataFrame
    """`chrom`, `strand`, `NAMES`, `version` and `alias`. What is unknown is null."""
    exons: pl.DataFrame
    """`owner`, a row of `transcripts`, then `start` and `end`, 0-based and half-open. Sorted."""
    measures: Mapping[str, pl.Series]
    """Each kind of abundance that the file states, with a value or null for each transcript."""


def split_fields(lines: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """The lines with their fields, split at tabs, or at blanks in a line that has no tab.

    The last field takes the rest of the line.
    """
    text = lines["text"]
    if text.str.contains(r"^\s").any():
        text = text.str.strip_chars()
    tabbed = text.str.contains("\t", literal=True)
    if not tabbed.all():
        spaced = text.str.strip_chars()
        for _ in names[1:]:
            spaced = spaced.str.replace(" +", "\t")
        text = text.zip_with(tabbed, spaced)
    fields = text.str.splitn("\t", len(names)).struct.rename_fields(names)
    return lines.hstack(fields.struct.unnest())


def detached(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with their text copied, so that they do not keep a whole block in memory."""
    return rows.with_columns(pl.col(pl.String) + "")


def unquoted(text: pl.Expr) -> pl.Expr:
    """A field without blanks, and without the quotation marks that a spreadsheet puts around it."""
    return text.str.strip_chars(' \t"')


def position(text: pl.Expr) -> pl.Expr:
    """A coordinate; null unless it is a whole number within the limit."""
    text = unquoted(text)
    number = text.cast(pl.Float64, strict=False)
    is_whole = text.str.contains(_WHOLE) & (number == number.floor())
    return pl.when(is_whole & (number < MAX_POSITION)).then(number).cast(pl.Int64)


def positions(text: pl.Series) -> pl.Series:
    """`position` for a column, without a look at the spelling where all are plain integers."""
    numbers = text.cast(pl.Int64, strict=False)
    if numbers.has_nulls() or not numbers.is_between(0, MAX_POSITION - 1).all():
        return pl.select(position(pl.lit(text))).to_series()
    return numbers


def strand(text: pl.Expr) -> pl.Expr:
    """`+`, `-` or `.`; null for anything else."""
    known = {"+": "+", "-": "-", ".": ".", "?": "."}
    return unquoted(text).replace_strict(known, default=None, return_dtype=pl.String)


def sound_rows(
    file: TextFile, rows: pl.DataFrame, faults: Mapping[str, pl.Expr], skip_invalid: bool
) -> pl.DataFrame:
    """The rows without a fault. A row with one is an error, or is skipped and counted."""
    found = [pl.when(fault).then(pl.lit(number)) for number, fault in enumerate(faults.values())]
    numbers = rows.select(pl.coalesce(found)).to_series()
    for number in numbers.drop_nulls().unique(maintain_order=True):
        cause, faulty = list(faults)[number], rows.filter(numbers == number)
        line, text = faulty.select("line", "text").row(0)
        if not skip_invalid:
            raise file.error(line, f"{cause}: {quoted(text)}. --skip-invalid skips such lines.")
        file.report.skip(f"lines where {cause}", faulty.height, f"{file.path}, line {line}")
    return rows.filter(numbers.is_null())


def sound_transcripts(file: TextFile, transcripts: pl.DataFrame, exons: pl.DataFrame) -> Annotation:
    """The annotation without the transcripts that are no path.

    Exons have `owner`, `strand`, `start` and `end`.
    """
    exons = exons.sort("owner", "start", "end")
    follows = pl.col("owner") == pl.col("owner").shift()
    faults = {
        "transcripts with exons on both strands": pl.col("strand") != pl.col("strand").shift(),
        "transcripts with overlapping exons": pl.col("start") < pl.col("end").shift(),
    }
    for reason, fault in faults.items():
        if len(owners := exons.filter(follows & fault)["owner"].unique(maintain_order=True)):
            file.report.skip(reason, len(owners), quoted(transcripts["transcript"][owners[0]]))
            exons = exons.filter(~pl.col("owner").is_in(owners.implode()))
    if not exons.height:
        raise file.error(None, " ".join(["it holds no usable transcript.", *file.report.notices]))
    transcripts = transcripts[exons["owner"].unique(maintain_order=True)]
    exons = exons.select(pl.col("owner").rle_id().cast(pl.Int64), "start", "end")
    measures = {
        column.name.removeprefix(MEASURE): column
        for column in transcripts
        if column.name.startswith(MEASURE) and column.count()
    }
    return Annotation(transcripts.select(pl.exclude(pl.Float64)), exons, measures)
