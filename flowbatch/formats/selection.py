"""Leaving out the small genes of a dataset."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.tables.batch import Tables
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.stream import map_tables


def copy_large_genes(folder: Path, options: ImportOptions, report: Report) -> Iterator[Tables]:
    """The rows of the genes that have `min_nodes` and `min_transcripts`, batch by batch."""
    dataset = open_dataset(folder)
    if options.min_transcripts and not dataset.has("truth"):
        raise UsageError("--min-transcripts needs transcripts: an annotation, or --truth.")
    key = list(dataset.key)

    def split(tables: Tables) -> tuple[pl.DataFrame, Tables]:
        ends = pl.col("src").append(pl.col("dst")).drop_nulls()
        groups = tables["edges"].group_by(key, maintain_order=True)
        genes = groups.agg(is_large=ends.n_unique() >= options.min_nodes)
        if options.min_transcripts:
            genes = genes.join(
                tables["truth"].group_by(key).len(), key, "left", maintain_order="left"
            )
            enough = pl.col("len").fill_null(0) >= options.min_transcripts
            genes = genes.with_columns(pl.col("is_large") & enough)
        large = genes.filter("is_large")
        return genes, {
            name: table.join(large, key, "semi", maintain_order="left")
            for name, table in tables.items()
        }

    report.counts["genes"] = 0
    for genes, kept in map_tables(split, {name: dataset.table(name) for name in dataset.names}):
        small = genes.filter(~pl.col("is_large"))["gene"]
        report.skip(options.size_reason, len(small), quoted(small.first()))
        report.count("genes", genes.height - len(small))
        yield kept
