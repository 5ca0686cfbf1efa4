"""Finding, from the keys alone, ranges of rows that hold whole genes.

Workers survey a table span by span. Each run of rows with one key leaves a record in its span's
file: the key's hash and where the run lies. Then they go through the hashes bucket by bucket. If
no hash has two records in the main table, its genes are in one run each. Two keys with one hash can
only cause a needless spill or a range that is too wide, since batches are put together by the keys
themselves. Whoever plans sees a few numbers for each span, and no row.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.tables.folder import writing
from flowbatch.tables.grouping.in_memory import has_repeats
from flowbatch.tables.stores import remove_tree
from flowbatch.tables.table import Table
from flowbatch.tables.threads import ordered_map

BUCKET_RECORDS = 1 << 19
"""About how many records of one table a worker holds."""

_SLOT_BITS = 12
"""A file begins with where the hashes of each slot lie in it. A bucket is a range of slots."""
_SLOTS = 1 << _SLOT_BITS
_RECORD = np.dtype([("hash", "<u8"), ("start", "<i8"), ("stop", "<i8")])
_PLACE = np.dtype("<u4")

Ints = NDArray[np.int64]


class ScatteredError(Exception):
    """The rows are not in an order that ranges can serve."""


class Crew(NamedTuple):
    """Those who read the tables: this process's threads, or a cluster's workers."""

    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
    """As the builtin."""
    scratch: Path
    """A folder that all of them see."""

    @staticmethod
    def of_threads(workers: int, scratch: Path) -> "Crew":
        """This process's threads."""
        return Crew(partial(ordered_map, workers=workers, lead=4), scratch)


@dataclass(frozen=True)
class Ranges:
    """For each partition, a start and a stop in each table."""

    main: list[tuple[int, int]]
    side: dict[str, list[tuple[int, int]]]


class _Span(NamedTuple):
    """What a survey tells of some rows. The first run may have begun before them."""

    file: Path
    """The records of all later runs, by hash."""
    n_records: int
    first: tuple[int, int, int]
    last_hash: int


def key_hash(key: Iterable[str]) -> pl.Expr:
    """The hash of each row's key."""
    *sample, gene = (pl.col(column).hash(seed) for seed, column in enumerate(key))
    return (gene.xor(sample[0]) if sample else gene).hash(2).alias("hash")


@cache
def hash_probe() -> int:
    """What differs where keys have other hashes, as they may under another version of Polars."""
    return pl.DataFrame({"gene": ["gene"]}).select(key_hash(["gene"])).item()


def find_ranges(
    main: Table, side: Mapping[str, Table], rows: int, outer: bool, crew: Crew, slack: int
) -> Ranges:
    """Cut the main table about every `rows` rows, and find those genes in the side tables.

    Raises:
        ScatteredError: A gene's main rows lie apart, a side table's range has `slack` rows more
            than twice those of its genes, or with `outer`, a side table has a gene of its own.
    """
    folder = crew.scratch / f"runs-{os.urandom(8).hex()}"
    with writing(folder):
        folder.mkdir()
    try:
        spans = _surveyed(main, rows, crew, folder / "main", is_main=True)
        cuts, seams = _cuts(spans, main.n_rows)
        records, side_records = [_Records.of(spans, seams, folder / "main")], {}
        for at, (name, table) in enumerate(side.items()):
            spans = _surveyed(table, max(rows, slack), crew, folder / str(at), is_main=False)
            side_records[name] = _Records.of(spans, [s.first for s in spans], folder / str(at))
        records += side_records.values()
        n_buckets = min(max(each.size for each in records) // BUCKET_RECORDS + 1, _SLOTS)
        slots = [_SLOTS * bucket // n_buckets for bucket in range(n_buckets + 1)]
        match = partial(_match, records[0], side_records, np.array(cuts), outer)
        found = {name: _Extents(len(cuts) - 1) for name in side}
        for bucket in crew.map(match, pairwise(slots)):
            for name, extents in bucket.items():
                found[name].widen(np.arange(len(cuts) - 1), *extents.columns)
    finally:
        remove_tree(folder)
    return Ranges(list(pairwise(cuts)), {name: found[name].ranges(slack) for name in side})


def _surveyed(table: Table, rows: int, crew: Crew, stem: Path, *, is_main: bool) -> list[_Span]:
    keys = replace(table.select(), genes=None)
    spans = ((start, keys.slice(start, stop)) for start, stop in pairwise(keys.cuts(rows)))
    return list(crew.map(partial(_survey, stem, is_main, hash_probe()), spans))


def _survey(stem: Path, is_main: bool, probe: int, span: tuple[int, Table]) -> _Span:
    start, table = span
    keys, offsets, _ = table.runs()
    records = np.empty(keys.height, _RECORD)
    hashes = records["hash"] = keys.select(key_hash(table.key)).to_series().to_numpy()
    records["start"], records["stop"] = offsets[:-1] + start, offsets[1:] + start
    if probe != hash_probe() or (is_main and has_repeats(hashes)):
        raise ScatteredError
    file = _write(records[1:], stem.with_name(f"{stem.name}-{start}"))
    return _Span(file, len(records) - 1, records[0].item(), int(hashes[-1]))


def _cuts(spans: Sequence[_Span], n_rows: int) -> tuple[list[int], list[tuple[int, int, int]]]:
    """The first row of each span's first new gene, and the spans' first runs that are new."""
    cuts, firsts, last = [], [], None
    for span in spans:
        first_hash, start, stop = span.first
        if first_hash != last:
            cuts.append(start)
            firsts.append(span.first)
        elif span.n_records:
            cuts.append(stop)
        last = span.last_hash
    return [*(cuts or [0]), n_rows], firsts


def _write(records: NDArray[np.void], file: Path) -> Path:
    slots = (records["hash"] >> (64 - _SLOT_BITS)).astype(np.uint16)
    places = np.append(0, np.cumsum(np.bincount(slots, minlength=_SLOTS))).astype(_PLACE)
    with writing(file.parent):
        file.write_bytes(places.tobytes() + records.take(slots.argsort(kind="stable")).tobytes())
    return file


class _Records(NamedTuple):
    """All records of a table."""

    files: list[Path]
    size: int

    @staticmethod
    def of(spans: Sequence[_Span], firsts: list[tuple[int, int, int]], file: Path) -> "_Records":
        files = [_write(np.array(firsts, _RECORD), file), *(span.file for span in spans)]
        return _Records(files, len(firsts) + sum(span.n_records for span in spans))

    def between(self, low: int, high: int) -> Iterator[NDArray[np.void]]:
        """Those of some slots, file by file."""
        header = (_SLOTS + 1) * _PLACE.itemsize
        for file in self.files:
            with file.open("rb", 0) as stream:
                first, end = np.frombuffer(stream.read(header), _PLACE)[[low, high]].tolist()
                stream.seek(header + first * _RECORD.itemsize)
                content = stream.read((end - first) * _RECORD.itemsize)
            yield np.frombuffer(content, _RECORD, end - first)


class _Extents:
    """Where each partition's rows lie in a side table, and how many they are."""

    def __init__(self, size: int) -> None:
        self.columns = np.full(size, np.iinfo(np.int64).max), *np.zeros((2, size), np.int64)

    def widen(self, partition: Ints, start: Ints, stop: Ints, n_rows: Ints) -> None:
        for how, column, values in zip(
            (np.minimum, np.maximum, np.add), self.columns, (start, stop, n_rows), strict=True
        ):
            how.at(column, partition, values)

    def ranges(self, slack: int) -> list[tuple[int, int]]:
        start, stop, n_rows = self.columns
        start = np.minimum(start, stop)
        if (stop - start > 2 * n_rows + slack).any():
            raise ScatteredError
        return list(zip(start.tolist(), stop.tolist(), strict=True))


def _match(
    main: _Records, side: Mapping[str, _Records], cuts: Ints, outer: bool, slots: tuple[int, int]
) -> dict[str, _Extents]:
    """Test one bucket for genes that lie apart, and find its genes in the side tables."""
    pieces = list(main.between(*slots))
    hashes = np.concatenate([piece["hash"] for piece in pieces])
    if has_repeats(hashes):
        raise ScatteredError
    if not side:
        return {}
    starts = np.concatenate([piece["start"] for piece in pieces])
    known = pl.DataFrame({"hash": hashes, "partition": np.searchsorted(cuts, starts, "right") - 1})
    found = {}
    for name, records in side.items():
        theirs = np.concatenate(list(records.between(*slots)))
        runs = pl.DataFrame({field: theirs[field] for field in ("hash", "start", "stop")})
        runs = runs.join(known, "hash")
        if outer and runs.height < len(theirs):
            raise ScatteredError
        start, stop, partition = (runs[c].to_numpy() for c in ("start", "stop", "partition"))
        found[name] = _Extents(len(cuts) - 1)
        found[name].widen(partition, start, stop, stop - start)
    return found
