"""An annotation in any format, and it and its abundances as the tables of a dataset."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from flowbatch.formats.abundance import AbundanceTable, open_abundances
from flowbatch.formats.bed import read_bed
from flowbatch.formats.detect import Format, annotation_format
from flowbatch.formats.exons import NAMES, Annotation
from flowbatch.formats.gff import MEASURES, read_gff
from flowbatch.formats.matching import Matcher, loci, sound_weights
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import Ledger
from flowbatch.formats.splice_graphs import SpliceGraphs, splice_graphs
from flowbatch.formats.text import TextFile, quoted
from flowbatch.formats.transcripts import edges_of_paths, ranked
from flowbatch.formats.values import as_numbers, numbers_or_nan
from flowbatch.tables.batch import Tables

NO_MEASURE = "none"
"""The `measure` that gives each transcript an abundance of 1, whatever the file states."""

Abundances = AbundanceTable | TextFile
"""A table, or a GTF or GFF3 that states abundances."""

_EVERYDAY_WORDS = ("cov", "expression", "weight")
"""Attributes that may as well hold a description: `expression=leaf`."""


def read_annotation(
    file: TextFile, skip_invalid: bool = False, measures: Sequence[str] = ()
) -> Annotation:
    """The transcripts of a GTF, GFF3 or BED12 file. What is left out goes to `file.report`."""
    if (kind := annotation_format(file)) is None:
        raise file.error(None, "expected an annotation: GTF, GFF3 or BED12.")
    if kind is Format.BED:
        return read_bed(file, skip_invalid)
    return read_gff(file, kind is Format.GFF3, measures, skip_invalid)


def abundances_in(file: TextFile, options: ImportOptions) -> Abundances:
    """What a file given as `--abundance` holds."""
    return file if annotation_format(file) else open_abundances(file, options)


def annotation_tables(
    file: TextFile, abundances: Sequence[Abundances], options: ImportOptions
) -> Iterator[Tables]:
    """The tables for each sample of the abundances in turn, or just once if there are none."""
    annotation = read_annotation(file, options.skip_invalid, () if abundances else _wanted(options))
    graphs = splice_graphs(file, annotation)
    is_large = (pl.col("n_nodes") >= options.min_nodes) & (
        pl.col("n_transcripts") >= options.min_transcripts
    )
    small = graphs.genes.filter(~is_large)["gene"]
    file.report.skip(options.size_reason, len(small), quoted(small.first()))
    ledger = Ledger(file.report, "transcripts", annotation.transcripts.height)
    paths = graphs.paths.with_row_index("owner").with_columns(
        is_large=graphs.genes.select(is_large).to_series().gather(graphs.paths["index"])
    )
    paths = ledger.drop(paths, {f"in {options.size_reason}": ~pl.col("is_large")}, "transcript")
    if not abundances:
        own = _own_weights(file, annotation, options).with_columns(id=graphs.paths["transcript"])
        paths = sound_weights(file, paths.hstack(own[paths["owner"]]), ledger, options.skip_invalid)
        yield _tables(graphs, paths, ledger)
        return
    matcher = Matcher(file, annotation, options.skip_invalid)
    for source in abundances:
        for weights in _weights(source, matcher, options):
            sample = paths.with_columns(weight=weights.gather(paths["owner"]))
            yield _tables(graphs, sample, replace(ledger))


def _wanted(options: ImportOptions) -> Sequence[str]:
    return [options.measure] if options.measure else MEASURES


def _weights(source: Abundances, matcher: Matcher, options: ImportOptions) -> Iterator[pl.Series]:
    """Each sample's abundance of each transcript."""
    if isinstance(source, AbundanceTable):
        for rows, samples in source.read(options):
            yield from matcher.weights(source.file, rows, samples)
        return
    other = read_annotation(source, options.skip_invalid, _wanted(options))
    name = next(_measures(source, other, options), None)
    if name is None:
        raise source.error(None, f"no transcript has {options.measure or 'TPM, FPKM or cov'}.")
    stated = _stated(source, other, name, options.skip_invalid)
    ids = other.transcripts.select(id="transcript", alias="id")
    rows = pl.concat([ids, stated.select("line"), loci(other)], how="horizontal")
    yield from matcher.weights(source, rows, [stated["weight"]])


def _measures(file: TextFile, annotation: Annotation, options: ImportOptions) -> Iterator[str]:
    """The attributes that hold abundances, best first."""
    for name in filter(annotation.stated.__contains__, _wanted(options)):
        text = annotation.stated[name]["text"].drop_nulls()
        if options.measure or name not in _EVERYDAY_WORDS or numbers_or_nan(text).is_finite().any():
            yield name
        else:
            file.report.notice(
                f"The attribute {name} in {file.path} is no abundance: it holds {quoted(text[0])}."
            )


def _stated(file: TextFile, annotation: Annotation, name: str, skip_invalid: bool) -> pl.DataFrame:
    """The `weight` that an attribute gives each transcript, and its `line`."""
    text, lines = annotation.stated[name]["text"], annotation.stated[name]["line"]
    numbers, wrong = as_numbers(text)
    if wrong is not None and not skip_invalid:
        raise file.error(
            lines[wrong],
            f"{name} {quoted(text[wrong])} is not a number. --skip-invalid skips such transcripts.",
        )
    return pl.DataFrame(
        {"weight": numbers if wrong is None else numbers_or_nan(text), "line": lines}
    )


def _own_weights(file: TextFile, annotation: Annotation, options: ImportOptions) -> pl.DataFrame:
    """The `weight` that the annotation states for each transcript, or else 1, and its `line`."""
    ones = pl.DataFrame({"weight": pl.ones(annotation.transcripts.height, eager=True), "line": 0})
    if options.measure == NO_MEASURE:
        return ones
    incomplete = []
    for name in _measures(file, annotation, options):
        stated = _stated(file, annotation, name, options.skip_invalid)
        if options.measure or not stated["weight"].has_nulls():
            file.report.notice(f"The abundances are the annotation's own {name}.")
            return stated
        incomplete.append(name)
    if options.measure:
        raise file.error(None, f"no transcript has the attribute {quoted(options.measure)}.")
    for name in incomplete[:1]:
        file.report.notice(
            f"Only some transcripts of {file.path} have {name}, so each counts as 1. "
            f"To keep just those, use --measure {name}."
        )
    return ones


def _tables(graphs: SpliceGraphs, paths: pl.DataFrame, ledger: Ledger) -> Tables:
    """One sample, from the paths with their `weight`. This closes the ledger."""
    weight = pl.col("weight")
    absent = {"without an abundance": weight.is_null(), "with an abundance of 0": weight == 0}
    paths = ledger.drop(paths, absent, "transcript").sort("transcript", maintain_order=True)
    paths = ranked(paths, "index")
    present = paths["index"].unique()
    ledger.report.count("genes", len(present))
    tables = {
        "edges": edges_of_paths(paths, ["index"]),
        "nodes": graphs.nodes.filter(pl.col("index").is_in(present.implode())),
        "truth": paths.select("index", "solution", "path", "weight", "nodes", *NAMES),
    }
    ledger.close(tables["truth"].height)
    return {
        name: table.select(graphs.genes["gene"].gather(table["index"]), pl.exclude("index"))
        for name, table in tables.items()
    }
