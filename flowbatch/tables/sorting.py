"""Sorting any number of rows by one column, in bounded memory. Equal keys keep their order.

Rows are sorted a run at a time, and written to one file in pages. Taking the pages in the order of
their first keys then merges the runs, with about one page of each left over.
"""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from operator import attrgetter
from pathlib import Path
from tempfile import mkstemp
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from flowbatch.tables.folder import temporary_folder, writing
from flowbatch.tables.threads import ordered_map

RUN_BYTES = 96 << 20
"""About how much is sorted at once. `sorted_rows` keeps less than this off the disk."""
PAGE_BYTES = 512 << 10
FAN_IN = 128
"""The most runs that are read side by side. More are first merged into longer ones."""

_STEP = 8
"""The least number of pages that a merge reads at a time."""
_ROWS_PER_KEY = 256
"""A run with so many rows for each key begins a page at each, so that one can be read alone."""


class _Page(NamedTuple):
    first: Any
    offset: int
    last: Any
    size: int


@dataclass
class Sorter:
    """Rows in a file under `folder`. `add` them, then iterate, or take a range with `between`."""

    folder: Path
    key: str
    """A column of numbers or text, without nulls."""
    run_bytes: int | None = None
    compress: bool = True
    file: Path | None = None
    runs: list[list[_Page]] = field(default_factory=list)
    span: tuple[Any, Any] | None = None

    def add(self, frames: Iterable[pl.DataFrame], workers: int = 1) -> "Sorter":
        """Write all these rows to disk. Each of the workers holds one run."""
        runs = (rows for rows, _ in _gathered(frames, self.run_bytes or RUN_BYTES))
        for run in map(self._write, ordered_map(self._encoded, runs, workers)):
            if self.runs and self.runs[-1][-1].last < run[0].first:  # They came in order.
                self.runs[-1] += run
            else:
                self.runs.append(run)
        return self

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """All rows in order, in frames that are not empty."""
        self._merge_runs()
        pages, step = sorted(chain(*self.runs)), max(_STEP, len(self.runs))
        held: dict[int, pl.DataFrame] = {}
        for at in range(0, len(pages), step):
            held |= {page.offset: self._read(page) for page in pages[at : at + step]}
            unread, ready = pages[at + step : at + step + 1], []
            for offset in sorted(held):
                rows = held.pop(offset)
                end = rows.height
                for page in unread:  # Of equal keys, those that were written first come first.
                    side: Any = "right" if offset < page.offset else "left"
                    end = rows[self.key].search_sorted(page.first, side)
                ready.append(rows[:end])
                if end < rows.height:
                    held[offset] = rows[end:]
            if (rows := pl.concat(ready)).height:
                yield _sorted(rows, self.key)

    def between(self, low: Any, high: Any) -> "Sorter":
        """The rows whose keys are from `low` to `high`, both included. It can be pickled."""
        self._merge_runs()
        first, last = attrgetter("first"), attrgetter("last")
        runs = [
            run[bisect_left(run, low, key=last) : bisect_right(run, high, key=first)]
            for run in self.runs
        ]
        return replace(self, runs=runs, span=(low, high))

    def read(self, schema: pl.Schema) -> pl.DataFrame:
        """All rows in order, as one frame. The schema is that of the rows."""
        pieces = [pl.DataFrame(schema=schema), *map(self._read, chain(*self.runs))]
        return _sorted(pl.concat(pieces, rechunk=True), self.key)

    def discard(self) -> None:
        """Free the disk."""
        if self.file:
            self.file.unlink(missing_ok=True)

    def _merge_runs(self) -> None:
        while len(self.runs) > FAN_IN:
            short, self.file, self.runs = replace(self), None, []
            for at in range(0, len(short.runs), FAN_IN):
                frames = replace(short, runs=short.runs[at : at + FAN_IN])
                self.runs.append(self._write(chain.from_iterable(map(self._encoded, frames))))
            short.discard()

    def _encoded(self, rows: pl.DataFrame) -> list[tuple[Any, Any, bytes]]:
        """The pages of a run: the first and last key of each, and its content."""
        keys, window, pages = rows[self.key], _window(rows, PAGE_BYTES), []
        if cast(int, keys.approx_n_unique()) * _ROWS_PER_KEY <= len(keys):
            by_key = rows.partition_by(self.key, as_dict=True)
            parts: Iterable[pl.DataFrame] = (by_key.pop(key) for key in sorted(by_key))
        else:
            parts = _in_order(rows, self.key)
        for page in (page for part in parts for page in part.iter_slices(window)):
            content = page.write_ipc_stream(
                None, compression="lz4" if self.compress else "uncompressed"
            )
            pages.append((page[self.key][0], page[self.key][-1], content.getvalue()))
        return pages

    def _write(self, pages: Iterable[tuple[Any, Any, bytes]]) -> list[_Page]:
        run = []
        with writing(self.folder):
            if self.file is None:
                handle, name = mkstemp(".spill", dir=self.folder)
                os.close(handle)
                self.file = Path(name)
            with self.file.open("ab") as stream:
                for first, last, content in pages:
                    run.append(_Page(first, stream.tell(), last, stream.write(content)))
        return run

    def _read(self, page: _Page) -> pl.DataFrame:
        assert self.file
        with self.file.open("rb") as stream:
            stream.seek(page.offset)
            rows = pl.read_ipc_stream(stream.read(page.size))
        if self.span and not self.span[0] <= page.first <= page.last <= self.span[1]:
            keys, (low, high) = rows[self.key], self.span
            return rows[keys.search_sorted(low, "left") : keys.search_sorted(high, "right")]
        return rows


def sorted_rows(
    frames: Iterable[pl.DataFrame], key: str, scratch: Path | None = None
) -> Iterator[pl.DataFrame]:
    """The rows in the order of a column without nulls, in frames that are not empty."""
    with temporary_folder(scratch) as folder:
        sorter = Sorter(folder, key)
        for rows, is_last in _gathered(frames, RUN_BYTES):
            if is_last and not sorter.runs:
                yield from _in_order(rows, key)
            else:
                sorter.add([rows])
            del rows
        yield from sorter


def whole_groups(frames: Iterable[pl.DataFrame], column: str) -> Iterator[pl.DataFrame]:
    """Sorted rows, cut only between two values of a column."""
    held: list[pl.DataFrame] = []
    for rows in frames:
        is_last = rows[column] == rows[column][-1]
        if not is_last[0]:
            yield pl.concat([*held, rows.filter(~is_last)])
            held = []
        held.append(rows.filter(is_last))
    if held:
        yield pl.concat(held)


def _gathered(frames: Iterable[pl.DataFrame], n_bytes: int) -> Iterator[tuple[pl.DataFrame, bool]]:
    """The rows of each run, and whether the frames ended before it was full."""
    held: list[pl.DataFrame] = []
    size = 0.0
    for frame in frames:
        held += [frame] if frame.height else []
        size += frame.estimated_size()
        if held and size >= n_bytes:
            held, size = [_joined(held)], 0
            yield held.pop(), False
    if held:
        held = [_joined(held)]
        yield held.pop(), True


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    if len(frames) == 1:
        return frames[0]
    return pl.concat(frames, rechunk=frames[0].dtypes != [pl.Int64])  # `_in_order` copies those.


def _in_order(rows: pl.DataFrame, key: str) -> Iterator[pl.DataFrame]:
    """Gathered a few pages at a time, so that the rows are never held twice."""
    step = _STEP * _window(rows, PAGE_BYTES)
    if rows[key].is_sorted():
        return rows.iter_slices(step)
    if rows.dtypes == [pl.Int64]:  # NumPy sorts bare numbers several times as fast.
        values = np.concatenate([chunk.to_numpy() for chunk in rows[key].get_chunks()])
        values.sort()
        return pl.DataFrame({key: values}).iter_slices(step)
    order = rows[key].arg_sort()
    return (rows[order[at : at + step]] for at in range(0, len(order), step))


def _sorted(rows: pl.DataFrame, key: str) -> pl.DataFrame:
    return rows if rows[key].is_sorted() else rows.sort(key, maintain_order=True)


def _window(rows: pl.DataFrame, n_bytes: int) -> int:
    """How many rows make so many bytes."""
    return max(1, int(rows.height * n_bytes / max(rows.estimated_size(), 1)))
