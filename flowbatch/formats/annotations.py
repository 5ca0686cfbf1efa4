"""An annotation and its abundances as the tables of a dataset."""

from collections.abc import Iterator, Sequence

import polars as pl

from flowbatch.formats.abundance import Matcher, read_abundances
from flowbatch.formats.bed import read_bed
from flowbatch.formats.detect import Format, annotation_format
from flowbatch.formats.exons import NAMES, Annotation
from flowbatch.formats.gff import MEASURES, read_gff
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.splicing import SpliceGraphs, splice_graphs
from flowbatch.formats.text import TextFile, quoted
from flowbatch.formats.transcripts import edges_of_paths, ranked
from flowbatch.tables.batch import Tables

NO_MEASURE = "none"
"""The `measure` that gives each transcript an abundance of 1, whatever the file states."""


def annotation_tables(
    file: TextFile, kind: Format, abundances: Sequence[TextFile], options: ImportOptions
) -> Iterator[Tables]:
    """The tables for each abundance file in turn, or just once if there is none."""
    annotation = _read(file, kind, options)
    graphs = splice_graphs(file, annotation)
    is_large = (pl.col("n_nodes") >= options.min_nodes) & (
        pl.col("n_transcripts") >= options.min_transcripts
    )
    small = graphs.genes.filter(~is_large)["gene"]
    file.report.skip(options.size_reason, len(small), quoted(small.first()))
    kept = graphs.genes.select(is_large).to_series().gather(graphs.paths["index"])
    if not abundances:
        yield _tables(file, graphs, kept, _own_weights(file, annotation, options.measure))
        return
    matcher = Matcher(file, annotation)
    for other in abundances:
        yield _tables(other, graphs, kept, matcher.weights(other, _abundances(other, options)))


def _read(file: TextFile, kind: Format, options: ImportOptions) -> Annotation:
    if kind is Format.BED:
        return read_bed(file, options.skip_invalid)
    measures = [options.measure] if options.measure else MEASURES
    return read_gff(file, kind is Format.GFF3, measures, options.skip_invalid)


def _abundances(file: TextFile, options: ImportOptions) -> pl.DataFrame:
    if (kind := annotation_format(file)) is None:
        return read_abundances(file, options)
    annotation = _read(file, kind, options)
    for weights in annotation.measures.values():
        rows = annotation.transcripts.select(id="transcript", weight=weights).drop_nulls()
        return rows.group_by("id", maintain_order=True).sum()
    raise file.error(None, f"no transcript has {options.measure or 'TPM, FPKM or cov'}.")


def _own_weights(file: TextFile, annotation: Annotation, measure: str | None) -> pl.Series:
    """The abundances that the annotation states, or else ones."""
    ones = pl.ones(annotation.transcripts.height, eager=True)
    if measure == NO_MEASURE:
        return ones
    for name, weights in annotation.measures.items():
        if measure or not weights.has_nulls():
            file.report.notice(f"The abundances are the annotation's own {name}.")
            return weights
    if measure:
        raise file.error(None, f"no transcript has the attribute {quoted(measure)}.")
    for name in list(annotation.measures)[:1]:
        file.report.notice(
            f"Only some transcripts of {file.path} have {name}, so each counts as 1. "
            f"To keep just those, use --measure {name}."
        )
    return ones


def _tables(file: TextFile, graphs: SpliceGraphs, kept: pl.Series, weights: pl.Series) -> Tables:
    """One sample, whose weights come from this file."""
    paths, weight = graphs.paths.with_columns(weight=weights).filter(kept), pl.col("weight")
    wrong = paths.filter(~weight.is_finite() | (weight < 0))
    for name, value in wrong["transcript", "weight"].head(1).rows():
        raise file.error(None, f"{quoted(name)} has the abundance {value}, not one of 0 or more.")
    absent = {"without an abundance": weight.is_null(), "with an abundance of 0": weight == 0}
    for reason, is_absent in absent.items():
        names = paths.filter(is_absent)["transcript"]
        file.report.skip(f"transcripts {reason}", len(names), quoted(names.first()))
    paths = ranked(paths.filter(weight > 0).sort("transcript", maintain_order=True), "index")
    present = paths["index"].unique()
    file.report.count("genes", len(present))
    tables = {
        "edges": edges_of_paths(paths, ["index"]),
        "nodes": graphs.nodes.filter(pl.col("index").is_in(present.implode())),
        "truth": paths.select("index", "solution", "path", "weight", "nodes", *NAMES),
    }
    return {
        name: table.select(graphs.genes["gene"].gather(table["index"]), pl.exclude("index"))
        for name, table in tables.items()
    }
