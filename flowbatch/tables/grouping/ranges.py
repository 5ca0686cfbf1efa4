"""Finding, from the keys alone, ranges of rows that hold whole genes.

Workers survey a table span by span. Each run of rows with one key leaves a record in its span's
file: the key's hash and, in a side table, where the run lies. Then they go through the hashes
bucket by bucket. If no hash has two records in the main table, its genes are in one run each. Two
keys with one hash can only cause a needless spill or a range that is too wide, since batches are
put together by the keys themselves. Whoever plans sees a few numbers for each span, and no row.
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

from flowbatch.tables.columns import as_ints
from flowbatch.tables.folder import writing
from flowbatch.tables.grouping.in_memory import has_repeats
from flowbatch.tables.stores import remove_tree
from flowbatch.tables.table import Table
from flowbatch.tables.threads import ordered_map

BUCKET_RECORDS = 1 << 19
"""About how many records of one table a worker holds."""

_SLOTS = 1 << 12
"""A file begins with where the hashes of each slot lie in it. A bucket is a range of slots."""
_SLOT_STARTS = np.arange(_SLOTS, dtype=np.uint64) * ((1 << 64) // _SLOTS)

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
    """What a survey tells of some rows."""

    file: Path
    """A record for each run, by hash."""
    n_runs: int
    start: int
    second_start: int
    """Where the first run ends, which may have begun before these rows."""
    first_hash: int
    last_hash: int


class _Genes(NamedTuple):
    """The genes that begin in a span of the main table. They make a partition."""

    file: Path
    start: int
    stranger: int | None
    """The hash of the run that only ends there."""


def key_hash(key: Iterable[Any]) -> Any:
    """The hash of each row's key, from expressions, or without Polars' threads from series."""
    *sample, gene = (column.hash(seed) for seed, column in enumerate(key))
    return (gene ^ sample[0] if sample else gene).hash(2)


@cache
def hash_probe() -> int:
    """What differs where keys have other hashes, as they may under another version of Polars."""
    return key_hash([pl.Series(["gene"])]).item()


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
        surveys = [_surveyed(main, rows, crew, folder / "main", is_main=True)]
        genes = list(_new_genes(surveys[0]))
        for at, table in enumerate(side.values()):
            surveys.append(
                _surveyed(table, max(rows, slack), crew, folder / str(at), is_main=False)
            )
        n_records = max(sum(span.n_runs for span in spans) for spans in surveys)
        n_buckets = min(n_records // BUCKET_RECORDS + 1, _SLOTS)
        slots = [_SLOTS * bucket // n_buckets for bucket in range(n_buckets + 1)]
        files = [[span.file for span in spans] for spans in surveys[1:]]
        cuts = [0, *(each.start for each in genes[1:]), main.n_rows]
        found = [_Extents(len(cuts) - 1) for _ in side]
        for bucket in crew.map(partial(_match, genes, files, outer), pairwise(slots)):
            for extents, more in zip(found, bucket, strict=True):
                extents.widen(np.arange(len(cuts) - 1), *more.columns)
    finally:
        remove_tree(folder)
    ranges = {name: extents.ranges(slack) for name, extents in zip(side, found, strict=True)}
    return Ranges(list(pairwise(cuts)), ranges)


def _surveyed(table: Table, rows: int, crew: Crew, stem: Path, *, is_main: bool) -> list[_Span]:
    keys = replace(table.select(), genes=None)
    spans = ((start, keys.slice(start, stop)) for start, stop in pairwise(keys.cuts(rows)))
    return list(crew.map(partial(_survey, stem, is_main, hash_probe()), spans))


def _survey(stem: Path, is_main: bool, probe: int, span: tuple[int, Table]) -> _Span:
    start, table = span
    keys, offsets, _ = table.runs()
    hashes, offsets = key_hash(keys).to_numpy(), offsets + start
    if is_main:
        records = np.sort(hashes)[:, None]
    else:
        rows = offsets.astype(np.uint64)
        records = np.column_stack([hashes, rows[:-1], rows[1:]])[hashes.argsort()]
    if probe != hash_probe() or (is_main and (records[1:] == records[:-1]).any()):
        raise ScatteredError
    places = np.append(np.searchsorted(records[:, 0], _SLOT_STARTS), len(records))
    file = stem.with_name(f"{stem.name}-{start}")
    with writing(file.parent):
        file.write_bytes(places.astype("<u4").tobytes() + records.astype("<u8").tobytes())
    return _Span(file, len(records), start, int(offsets[1]), int(hashes[0]), int(hashes[-1]))


def _records(file: Path, width: int, slots: tuple[int, int]) -> NDArray[np.uint64]:
    with file.open("rb", 0) as stream:
        header = stream.read(4 * (_SLOTS + 1))
        first, end = np.frombuffer(header, "<u4")[[*slots]].tolist()
        stream.seek(len(header) + 8 * width * first)
        content = stream.read(8 * width * (end - first))
    return np.frombuffer(content, "<u8").reshape(end - first, width)


def _new_genes(spans: Sequence[_Span]) -> Iterator[_Genes]:
    last = None
    for span in spans:
        if span.first_hash != last:
            yield _Genes(span.file, span.start, None)
        elif span.n_runs > 1:
            yield _Genes(span.file, span.second_start, last)
        last = span.last_hash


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
    main: Sequence[_Genes], side: Sequence[Sequence[Path]], outer: bool, slots: tuple[int, int]
) -> list[_Extents]:
    """Test one bucket for genes that lie apart, and find its genes in the side tables."""
    pieces = []
    for genes in main:
        own = _records(genes.file, 1, slots)[:, 0]
        pieces.append(own if genes.stranger is None else own[own != genes.stranger])
    hashes = np.concatenate([np.zeros(0, np.uint64), *pieces])
    if has_repeats(hashes):
        raise ScatteredError
    found = []
    for files in side:
        owner = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
        theirs = np.concatenate(
            [np.zeros((0, 3), np.uint64), *(_records(f, 3, slots) for f in files)]
        )
        runs = pl.DataFrame(dict(zip(("hash", "start", "stop"), theirs.T, strict=True)))
        runs = runs.join(pl.DataFrame({"hash": hashes, "partition": owner}), "hash")
        if outer and runs.height < len(theirs):
            raise ScatteredError
        start, stop, partition = (as_ints(runs[name]) for name in ("start", "stop", "partition"))
        found.append(extents := _Extents(max(len(main), 1)))
        extents.widen(partition, start, stop, stop - start)
    return found
