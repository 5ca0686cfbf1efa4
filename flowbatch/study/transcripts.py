"""Transcripts from a file or from tables, in the one form that `chains` compares."""

from pathlib import Path

import polars as pl

from flowbatch.errors import InputError
from flowbatch.formats.bed import NOT_A_ROW, read_bed
from flowbatch.formats.detect import Format, annotation_format
from flowbatch.formats.export.transcripts import place
from flowbatch.formats.gff import MEASURES, read_gff
from flowbatch.formats.report import Report
from flowbatch.formats.text import open_text, quoted
from flowbatch.tables.batch import GENE_INDEX
from flowbatch.tables.table import Table

_SCHEMA = {
    **dict.fromkeys(["gene", "transcript", "chrom", "strand"], pl.String()),
    **dict.fromkeys(["start", "end"], pl.Int64()),
    "introns": pl.List(pl.Int64),
    **dict.fromkeys(["abundance", "confidence"], pl.Float64()),
}
_LONGEST_GAP = 4
"""Exons that are this near count as one, as they do for gffcompare."""


def from_file(path: Path, report: Report, scratch: Path) -> pl.DataFrame:
    """The transcripts of a GTF, GFF3 or BED12 file. An assembler may well have found none."""
    if path.is_file() and not path.stat().st_size:
        return pl.DataFrame(schema=_SCHEMA)
    file = open_text(path, report, scratch)
    if file.head(NOT_A_ROW).is_empty():
        return pl.DataFrame(schema=_SCHEMA)
    if (kind := annotation_format(file)) is None:
        raise file.error(None, "it is not GTF, GFF3 or BED12, so it has no intron chains.")
    if kind is Format.BED:
        annotation = read_bed(file)
    else:
        try:
            annotation = read_gff(file, kind is Format.GFF3, [*MEASURES, "confidence"])
        except InputError:  # Some annotations grade their confidence in words.
            annotation = read_gff(file, kind is Format.GFF3)
    measures = annotation.measures
    transcripts = annotation.transcripts.with_row_index("row").with_columns(
        gene=pl.coalesce("gene_id", "transcript"),
        abundance=next((measures[name] for name in MEASURES if name in measures), None),
        confidence=measures.get("confidence"),
    )
    return _with_introns(transcripts, annotation.exons.rename({"owner": "row"}))


def samples_of(paths: Table) -> list[str]:
    """The names of a table's samples, in order. Empty if it has no such column."""
    if "sample" not in paths.schema:
        return []
    names = paths.scan().select(pl.col("sample").unique().sort().cast(pl.String))
    return names.collect(engine="streaming").to_series().to_list()


def from_tables(paths: Table, nodes: Table, sample: str | None, report: Report) -> pl.DataFrame:
    """One sample's first solution in `paths`, or its expressed transcripts in `truth`."""

    def rows(table: Table) -> pl.DataFrame:
        scan = table.scan().with_columns(pl.col("gene").cast(pl.String))
        if sample is not None and "sample" in table.schema:
            scan = scan.filter(pl.col("sample").cast(pl.String) == sample)
        return scan.select(pl.exclude("sample")).collect()

    found = rows(paths).filter(pl.col("nodes").list.len() > 0)
    absent = {"solution": pl.lit(0), "path": pl.int_range(pl.len()).over("gene")}
    absent |= dict.fromkeys(["weight", "tpm", "confidence"], pl.lit(None, pl.Float64))
    found = found.with_columns(**{name: v for name, v in absent.items() if name not in found})
    found = found.filter(
        pl.col("weight").ne_missing(0) if paths.name == "truth" else pl.col("solution") == 0
    )
    keys = found.select(pl.col("gene").unique().sort())
    numbers = keys.with_row_index(GENE_INDEX)
    places = rows(nodes).select("gene", "node", "chrom", "start", "end", "strand")
    found = found.cast({"nodes": pl.List(places.schema["node"])}, strict=False)
    found, places = (part.join(numbers, "gene").drop("gene") for part in (found, places))
    transcripts = place(keys, found.sort(GENE_INDEX, "path"), places, report).with_row_index("row")
    exons = transcripts.select("row", start="starts", end="ends").explode("start", "end")
    abundance = "tpm" if found["tpm"].count() else "weight"
    return _with_introns(transcripts.with_columns(transcript="name", abundance=abundance), exons)


def _with_introns(transcripts: pl.DataFrame, exons: pl.DataFrame) -> pl.DataFrame:
    exons = exons.select(pl.col("row").cast(pl.UInt32), "start", "end")
    spans = exons.group_by("row").agg(pl.min("start"), pl.max("end"))
    gaps = exons.with_columns(after=pl.col("end").shift()).filter(
        pl.col("row") == pl.col("row").shift(), pl.col("start") - pl.col("after") > _LONGEST_GAP
    )
    introns = gaps.select("row", introns=pl.concat_list("after", "start")).explode("introns")
    return (
        transcripts.drop("start", "end", strict=False)
        .join(spans, "row", maintain_order="left")
        .join(introns.group_by("row").agg("introns"), "row", "left", maintain_order="left")
        .with_columns(pl.col("introns").fill_null([]))
        .select(pl.col(name).cast(dtype) for name, dtype in _SCHEMA.items())
        .with_columns(pl.col("abundance", "confidence").fill_nan(None))
    )


def stranded(true: pl.DataFrame, report: Report) -> pl.DataFrame:
    """The true transcripts that gffcompare would keep."""
    names = true.filter(strand=".")["transcript"]
    report.skip("true transcripts without a strand", len(names), quoted(names.first()))
    return true.filter(pl.col("strand") != ".")


def renamed(predicted: pl.DataFrame, known: set[str], label: str, report: Report) -> pl.DataFrame:
    """With the chromosomes spelled as in the truth, where one side has `chr6` and the other `6`."""

    def bare(name: str) -> str:
        short = name[3:] if name.lower().startswith("chr") else name
        return "M" if short == "MT" else short

    ours = sorted(predicted["chrom"].unique())
    spellings = {bare(name): name for name in sorted(known)}
    changes = {n: spellings[bare(n)] for n in ours if n not in known and bare(n) in spellings}
    for old, new in list(changes.items())[:1]:
        report.notice(f"Chromosomes were matched by name, such as {quoted(old)} to {quoted(new)}.")
    if ours and not changes and known.isdisjoint(ours):
        raise InputError(
            f"no chromosome of {label}, such as {quoted(ours[0])}, is in the truth, which has "
            f"names like {quoted(min(known))}. Both must be on one genome."
        )
    return predicted.with_columns(pl.col("chrom").replace(changes))
