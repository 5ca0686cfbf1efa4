"""Text graphs, as Catfish, Toboggan, Coaster, MFD-ILP and flowpaths write them."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from flowbatch.formats.path_lines import inline_constraints, true_paths
from flowbatch.formats.records import Records, read_records
from flowbatch.formats.text import TextFile, bare_name, quoted
from flowbatch.formats.tokens import Ints, Mask, Tokens
from flowbatch.formats.values import as_ids, as_numbers, narrowed
from flowbatch.tables.batch import Tables

_COLUMNS = {2: ["src", "dst"], 3: ["src", "dst", "flow"], 4: ["src", "dst", "flow_min", "flow_max"]}


def read_graphs(file: TextFile, parallel_edges: bool = False) -> Iterator[Tables]:
    """The tables of a file's graphs, a few megabytes at a time, keyed by `record`."""
    layout = _Layout()
    for records in read_records(file):
        markers, below_marker = _subpath_sections(records)
        counts = np.setdiff1d(records.count_lines(), markers, assume_unique=True)
        is_edge = ~records.is_header & ~below_marker
        is_edge[counts] = is_edge[markers] = False
        lines = np.flatnonzero(is_edge)
        _check_counts(records.tokens, counts)
        if layout.is_open and not len(markers):
            _refuse_subpaths(records, lines, counts, parallel_edges)
        layout.check(records, lines, counts)
        _count_genes(records, lines)
        edges = _edges(records, lines, layout.columns)
        if parallel_edges:
            edges = edges.with_columns(edge=pl.int_range(pl.len()).over("record"))
        piece = {"names": records.names, "edges": edges}
        if len(paths := np.flatnonzero(records.tag == ord("T"))):
            piece["truth"] = true_paths(records, paths, skip=1)
        tagged, listed = np.flatnonzero(records.tag == ord("S")), np.flatnonzero(below_marker)
        if len(tagged) or len(listed):
            piece["constraints"] = inline_constraints(records, tagged, listed)
        yield piece


class _Layout:
    """What a file's first edge settles. A graph that differs is damaged, not another dialect."""

    def __init__(self) -> None:
        self.columns = _COLUMNS[3]
        self._has_counts: bool | None = None

    @property
    def is_open(self) -> bool:
        """Whether no edge has been seen."""
        return self._has_counts is None

    def check(self, records: Records, lines: Ints, counts: Ints) -> None:
        """Refuse edge lines of another width, and graphs that lack their node count."""
        if not len(lines):
            return
        tokens, record = records.tokens, records.record
        openers = lines[np.flatnonzero(np.diff(record[lines], prepend=-1))]
        counted = np.isin(record[openers], record[counts])
        if self._has_counts is None:
            self._has_counts = bool(counted[0])
            self.columns = _COLUMNS.get(int(tokens.width[lines[0]]), self.columns)
        if not self._has_counts:  # Then four numbers are a path, not an interval.
            tokens.refuse(
                lines[tokens.width[lines] > 3],
                "{} is no edge, or its graph lacks a node count. Paths go after --truth.",
            )
        wrong = lines[tokens.width[lines] != len(self.columns)]
        tokens.refuse(wrong, f"expected `{' '.join(self.columns)}`, not {{}}.")
        if self._has_counts:
            tokens.refuse(
                openers[~counted],
                "expected a node count, not {}. A `#` line starts a new graph: "
                "if the one above is a comment, remove it.",
            )


def _refuse_subpaths(records: Records, lines: Ints, counts: Ints, parallel_edges: bool) -> None:
    """Refuse a file of subpaths, whose `demand nodes...` can look like edges or intervals.

    Its counts are those of its lines. A graph's may be too, so a second sign is needed.
    """
    tokens, owners = records.tokens, records.record[lines]
    stated = tokens.line_text(counts).cast(pl.Float64).to_numpy()
    record = records.record[counts]
    found = np.searchsorted(owners, record, "right") - np.searchsorted(owners, record)
    if not len(lines) or found.sum() != len(lines) or (stated != found).any():
        return
    words, width = tokens.line_text(lines).str.extract_all(r"\S+"), tokens.width[lines]
    rows = pl.DataFrame(
        {"record": owners, "src": words.list.first(), "dst": words.list.get(1, null_on_oob=True)}
    )
    src, dst = pl.col("src"), pl.col("dst")
    genes = rows.group_by("record").agg(
        miscounts=src.append(dst).n_unique() != pl.len(),
        repeats=pl.struct(src, dst).is_duplicated().any() & (not parallel_edges),
    )
    has_whole_nodes = words.list.slice(1).list.join("").str.contains("^[0-9]+$").all()
    signs = [
        bare_name(tokens.file.path).suffix.lower() in (".subpaths", ".constraints"),
        width.max() > 4 or width.min() < width.max(),
        has_whole_nodes and rows["src"].str.contains(r"^[0-9]+\.[0-9]+$").all(),
        has_whole_nodes and width[0] == 4 and (genes["miscounts"] | genes["repeats"]).any(),
    ]
    if any(signs):
        tokens.refuse(
            counts[found > 0],
            "{} counts the lines below it, as in a file of subpaths, which goes after "
            "--constraints. If this is a graph, correct its node count and its lines.",
        )


def _subpath_sections(records: Records) -> tuple[Ints, Mask]:
    """The `subpaths` lines, and whether each line is below one in its own graph."""
    tokens = records.tokens
    lone = np.flatnonzero((tokens.width == 1) & np.isin(tokens.initial(), list(b"sS")))
    markers = lone[tokens.line_text(lone).str.contains("(?i)^subpaths:?$").to_numpy()]
    below = np.zeros(len(tokens.first), bool)
    if len(markers):
        marked = np.full(len(below), -1)
        marked[markers] = records.record[markers]
        below = np.maximum.accumulate(marked) == records.record
        below[markers] = False
    return markers, below


def _check_counts(tokens: Tokens, counts: Ints) -> None:
    if tokens.digits(tokens.first[counts]) is None:
        sound = tokens.line_text(counts).str.contains(r"^\+?[0-9]+(\.0*)?$").to_numpy()
        tokens.refuse(counts[~sound], "expected a node count, not {}.")


def _count_genes(records: Records, lines: Ints) -> None:
    names = records.names
    n_edges = np.bincount(records.record[lines] - names["record"][0], minlength=names.height)
    records.tokens.file.report.count("genes", int(np.count_nonzero(n_edges)))
    if len(empty := np.flatnonzero(n_edges == 0)):
        example = quoted(names["gene"][int(empty[0])])
        records.tokens.file.report.skip("graphs without edges", len(empty), example)


def _edges(records: Records, lines: Ints, names: list[str]) -> pl.DataFrame:
    tokens = records.tokens
    first = tokens.first[lines]
    columns = {"record": pl.Series(records.record[lines])}
    for place, name in enumerate(names):
        words = first + place
        if (digits := tokens.digits(words)) is not None:
            columns[name] = pl.Series(digits)
        elif name in ("src", "dst"):
            columns[name] = as_ids(tokens.text(words))
        else:
            numbers, wrong = as_numbers(tokens.text(words))
            if wrong is not None:
                raise tokens.error(
                    words[wrong], "the flow in {} is not a number such as 12, 12.5 or 1e3."
                )
            columns[name] = narrowed(numbers)
    return pl.DataFrame(columns)
