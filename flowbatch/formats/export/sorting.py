"""Sorting any number of rows in bounded memory: sorted runs on disk, merged a few at a time."""

from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

import polars as pl

from flowbatch.tables.folder import temporary_folder, writing

RUN_BYTES = 96 << 20
"""About how much is sorted at once. Less than this never goes to disk."""
FAN_IN = 32
"""How many runs are merged at once, each through a window of its share of `RUN_BYTES`."""

Run = list[Path]


def sorted_rows(frames: Iterable[pl.DataFrame], key: str) -> Iterator[pl.DataFrame]:
    """The rows in the order of a column without nulls, in frames that are not empty."""
    with temporary_folder() as folder:
        files = (folder / str(number) for number in count())
        runs: list[Run] = []
        held: list[pl.DataFrame] = []
        size = 0.0
        for frame in frames:
            if size >= RUN_BYTES:
                runs.append(_written(_sorted(held, key), files))
                held, size = [], 0
            held.append(frame)
            size += frame.estimated_size()
        if not runs:
            yield from _sorted(held, key)
            return
        runs.append(_written(_sorted(held, key), files))
        held.clear()
        while len(runs) > FAN_IN:
            runs = [*runs[FAN_IN:], _written(_merged(runs[:FAN_IN], key), files)]
        yield from _merged(runs, key)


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


def _sorted(frames: list[pl.DataFrame], key: str) -> Iterator[pl.DataFrame]:
    """Gathered a window at a time, so that the rows are never held twice."""
    if frames and (rows := pl.concat(frames, rechunk=True)).height:
        order, window = rows[key].arg_sort(), _window(rows)
        yield from (rows[order[start : start + window]] for start in range(0, len(order), window))


def _window(rows: pl.DataFrame) -> int:
    return max(1, int(rows.height * RUN_BYTES / FAN_IN / max(rows.estimated_size(), 1)))


def _written(frames: Iterable[pl.DataFrame], files: Iterator[Path]) -> Run:
    run = []
    for frame in frames:
        for rows in frame.iter_slices(_window(frame)):
            run.append(next(files))
            # The oldest layout copies just these rows' text, where views would drag in the rest.
            content = rows.write_ipc(None, compression="lz4", compat_level=pl.CompatLevel.oldest())
            with writing(run[-1].parent):
                run[-1].write_bytes(content.getbuffer())
    return run


def _read(run: Run) -> Iterator[pl.DataFrame]:
    for file in run:
        rows = pl.read_ipc(file.read_bytes())
        file.unlink()
        yield rows


def _merged(runs: list[Run], key: str) -> Iterator[pl.DataFrame]:
    """No row on disk comes before the least of the windows' last keys, so all up to it can go."""
    windows = [(next(reader), reader) for reader in map(_read, filter(None, runs))]
    while windows:
        bound = min(rows[key][-1] for rows, _ in windows)
        ready, rest = [], []
        for rows, reader in windows:
            end = rows[key].search_sorted(bound, "right")
            ready.append(rows[:end])
            if (after := rows[end:] if end < rows.height else next(reader, None)) is not None:
                rest.append((after, reader))
        windows = rest
        yield pl.concat(ready).sort(key)
