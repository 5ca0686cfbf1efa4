"""The options `--column` and `--genes`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.tables.schema import KEY, definitions, table_names

Columns: TypeAlias = Mapping[str, str] | Sequence[str] | str
"""`{"flow": "coverage"}`, or as on the command line, `"flow=coverage"`."""
GeneList: TypeAlias = str | os.PathLike[str] | Iterable[str | int]
"""Gene ids; or text that is ids with commas between them, or names a file with one on each line."""


def parse_columns(columns: Columns | None) -> dict[str, str]:
    """The stored name of each column that has another."""
    if isinstance(columns, Mapping):
        pairs = list(columns.items())
    else:
        texts = [columns] if isinstance(columns, str) else list(columns or ())
        pairs = [(text.partition("=")[0].strip(), text.partition("=")[2]) for text in texts]
    known = [*KEY, *(c for name in table_names("input") for c in definitions()[name].columns)]
    for column, stored in pairs:
        if column not in known or not stored:
            raise UsageError(
                f"--column takes OURS=YOURS, as in flow=coverage, not '{column}={stored}'. "
                f"OURS is one of {', '.join(dict.fromkeys(known))}."
            )
        if dict(pairs)[column] != stored:
            raise UsageError(f"--column gives two names for {column}. Keep one of them.")
    return dict(pairs)


def parse_genes(genes: GeneList) -> pl.Series:
    """The distinct ids, as sorted text. `formats.gene_list` reads a file of them."""
    if isinstance(genes, Iterable) and not isinstance(genes, str):
        ids = [str(gene) for gene in genes]
    else:
        ids = [gene.strip() for gene in str(genes).split(",")]
    if not any(ids):
        raise UsageError("--genes names no gene. Give ids with commas between them, or a file.")
    return pl.Series("gene", sorted(set(ids) - {""}), pl.String)
