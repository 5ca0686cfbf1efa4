"""What `simulate` and `evaluate` share: true paths in, and tables out."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import polars as pl

from flowbatch.errors import InputError
from flowbatch.tables.batch import Tables
from flowbatch.tables.dataset import Dataset
from flowbatch.tables.table import Table
from flowbatch.tables.writer import write_tables

Output = str | os.PathLike[str] | None


def truth_table(dataset: Dataset) -> Table:
    """The true paths, or an error that says where to get some."""
    if not dataset.has("truth"):
        raise InputError(
            f"{dataset.path or 'the dataset'} has no true paths. Give an annotation, the output of "
            "simulate, or a dataset imported with --truth."
        )
    return dataset.table("truth")


@contextmanager
def collecting(
    output: Output, task: str, options: Mapping[str, Any], overwrite: bool
) -> Iterator[tuple[Callable[[str, pl.DataFrame], None], Tables]]:
    """A function that takes parts of tables, and without an output, the tables once it is left."""
    kept: Tables = {}
    if output is not None:
        with write_tables(output, task, options, overwrite=overwrite) as writer:
            yield writer.write, kept
        return
    parts = defaultdict(list)
    yield lambda name, rows: parts[name].append(rows), kept
    kept |= {name: pl.concat(frames) for name, frames in parts.items()}
