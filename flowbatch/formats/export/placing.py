"""Paths placed on the genome: their nodes' segments, joined into exons where they touch."""

import polars as pl

from flowbatch.formats.export.spelling import gene_name
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.tables.batch import GENE_INDEX

_START, _END = pl.col("start"), pl.col("end")


def place(
    keys: pl.DataFrame, paths: pl.DataFrame, nodes: pl.DataFrame, report: Report
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The transcripts and their exons, both sorted by `row`, and exons then by `start`.

    A transcript has its key, `name`, `weight`, `chrom`, `strand`, `start`, `end` and, where the
    paths have it, `excess`.
    """
    paths = _named(keys, paths).with_row_index("row")
    steps = _segments(paths, nodes, report).sort("row", "start")
    follows = pl.col("row") == pl.col("row").shift()
    place = pl.col("chrom", "strand")
    faults = {
        "paths with a node that has no coordinates": pl.any_horizontal(
            pl.col("chrom", "start", "end").is_null(), _START < 0, _START >= _END
        ),
        "paths on several chromosomes or strands": follows
        & pl.any_horizontal(place.ne_missing(place.shift())),
        "paths whose nodes overlap": follows & (_END.shift() > _START),
    }
    for reason, fault in faults.items():
        if len(rows := steps.filter(fault)["row"].unique(maintain_order=True)):
            report.skip(reason, len(rows), quoted(paths["name"][rows[0]]))
            steps = steps.filter(~pl.col("row").is_in(rows.implode()))
    opens = ~(follows & (_END.shift() == _START)).fill_null(False)
    steps = steps.with_columns(opens=opens, closes=opens.shift(-1, fill_value=True))
    exons = steps.filter("opens").with_columns(steps.filter("closes")["end"])
    spans = exons.group_by("row").agg(place.first(), _START.min(), _END.max())
    transcripts = paths.drop("nodes").join(spans, "row", maintain_order="left")
    report.count("transcripts", transcripts.height)
    report.count("exons", exons.height)
    return transcripts, exons.select("row", "start", "end")


def _named(keys: pl.DataFrame, paths: pl.DataFrame) -> pl.DataFrame:
    """The paths with their keys and a `name`: their transcript's, or else `GENE.PATH`."""
    paths = paths.hstack(keys[paths[GENE_INDEX]])
    own = pl.format("{}.{}", "gene", "path")
    if "transcript" in paths:
        own = pl.coalesce("transcript", own)
    parts = paths.select(*(["sample"] if "sample" in keys else []), own.alias("name"))
    return paths.with_columns(name=gene_name(parts))


def _segments(paths: pl.DataFrame, nodes: pl.DataFrame, report: Report) -> pl.DataFrame:
    """A row for each step. A source or sink that is nowhere on the genome is left out."""
    nodes = nodes.unique().with_columns(
        pl.when(pl.col("strand").is_in(["+", "-"])).then("strand").otherwise(pl.lit("."))
    )
    steps = paths.select("row", GENE_INDEX, node="nodes").explode("node")
    steps = steps.join(nodes, [GENE_INDEX, "node"], "left", maintain_order="left")
    if not steps["start"].has_nulls():
        return steps
    row = pl.col("row")
    at_end = row.ne_missing(row.shift()) | row.ne_missing(row.shift(-1))
    real = steps.filter(~(at_end & _START.is_null() & _START.is_not_null().any().over("row")))
    if real.height < steps.height:
        report.notice("First and last nodes without coordinates were taken for a source or sink.")
    return real
