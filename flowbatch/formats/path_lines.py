"""Lines that list a path's nodes: true paths and subpath constraints, in and beside text graphs."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from flowbatch.formats.records import Records, read_records
from flowbatch.formats.text import TextFile
from flowbatch.formats.tokens import Ints
from flowbatch.formats.values import as_id_lists, as_numbers
from flowbatch.tables.batch import Tables


def read_truth(file: TextFile) -> Iterator[Tables]:
    """A path file: `#` lines, each followed by rows of `weight nodes...`."""
    for records in read_records(file):
        yield {"names": records.names, "truth": true_paths(records, _body(records))}


def read_constraints(file: TextFile) -> Iterator[Tables]:
    """A subpath file: `#` lines, each followed by a count and that many `demand nodes...`."""
    for records in read_records(file):
        counts = records.count_lines()
        lines = np.setdiff1d(_body(records), counts, assume_unique=True)
        stated = records.tokens.line_text(counts).cast(pl.Int64, strict=False).fill_null(-1)
        owners, record = records.record[lines], records.record[counts]
        found = np.searchsorted(owners, record, "right") - np.searchsorted(owners, record)
        records.tokens.refuse(
            counts[stated.to_numpy() != found], "{} is not the number of subpaths that follow."
        )
        paths = _numbered_paths(records, lines, _words(records, lines), "demand nodes...")
        yield {"names": records.names, "constraints": _as_constraints(paths)}


def true_paths(records: Records, lines: Ints, skip: int = 0) -> pl.DataFrame:
    """The `truth` table of lines that hold `weight nodes...` after `skip` other words."""
    words = _words(records, lines).list.slice(skip)
    paths = _numbered_paths(records, lines, words, "weight nodes...")
    paths = paths.sort("record", "number", descending=[False, True], maintain_order=True)
    return paths.select(
        "record",
        solution=pl.lit(0, pl.Int64),
        path=pl.int_range(pl.len()).over("record"),
        weight="number",
        nodes=as_id_lists(paths["nodes"]),
        transcript=pl.lit(None, pl.String),
    )


def inline_constraints(records: Records, tagged: Ints, listed: Ints) -> pl.DataFrame:
    """The `constraints` table of `#S` lines and of the lines below `subpaths`."""
    has_commas = records.tokens.line_text(listed).str.contains(",", literal=True).to_numpy()
    plain, weighed = listed[has_commas], listed[~has_commas]
    words = _words(records, weighed)
    demand_first = words.list.tail(1).list.concat(words.list.shift(1).list.slice(1))
    parts = [
        _bare_paths(records, tagged, _words(records, tagged).list.slice(1)),
        _bare_paths(records, plain, _words(records, plain, r"[^\s,]+")),
        _numbered_paths(records, weighed, demand_first, "nodes... demand"),
    ]
    return _as_constraints(pl.concat(parts, how="diagonal").sort("line"))


def _body(records: Records) -> Ints:
    return np.flatnonzero(~records.is_header)


def _words(records: Records, lines: Ints, word: str = r"[^\x00-\x20]+") -> pl.Series:
    return records.tokens.line_text(lines).str.extract_all(word)


def _bare_paths(records: Records, lines: Ints, nodes: pl.Series) -> pl.DataFrame:
    records.tokens.refuse(lines[(nodes.list.len() == 0).to_numpy()], "{} lists no node.")
    return pl.DataFrame({"line": lines, "record": records.record[lines], "nodes": nodes})


def _numbered_paths(records: Records, lines: Ints, words: pl.Series, form: str) -> pl.DataFrame:
    """Paths whose first word is a number."""
    numbers, _ = as_numbers(words.list.first())
    sound = (numbers.is_finite() & (numbers >= 0) & (words.list.len() > 1)).fill_null(False)
    records.tokens.refuse(lines[~sound.to_numpy()], f"expected `{form}`, not {{}}.")
    return _bare_paths(records, lines, words.list.slice(1)).with_columns(number=numbers)


def _as_constraints(paths: pl.DataFrame) -> pl.DataFrame:
    return paths.select(
        "record",
        constraint=pl.int_range(pl.len()).over("record"),
        nodes=as_id_lists(paths["nodes"]),
        demand="number",
    )
