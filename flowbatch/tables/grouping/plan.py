"""A run is a list of independent partitions. This makes the list.

Small tables are grouped in memory. Large ones are read in ranges if their genes' rows lie together,
and otherwise are first sorted into buckets on disk by the hash of their key. In a pooled plan
the gene alone decides where a row goes, so that all samples of a gene meet.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.errors import InputError
from flowbatch.tables.batch import Batch, Task
from flowbatch.tables.column_rules import common_type
from flowbatch.tables.files import reading
from flowbatch.tables.grouping.buckets import Bucket, Spill
from flowbatch.tables.grouping.in_memory import group_rows
from flowbatch.tables.grouping.ranges import Crew, ScatteredError, find_ranges, hash_probe, key_hash
from flowbatch.tables.runs import require_keys
from flowbatch.tables.table import Table
from flowbatch.tables.threads import ordered_map

BATCH_ROWS = 1 << 17
MAX_ROWS = 50_000_000
"""The most rows of one table in a partition, which has to fit in memory."""

_CHUNK_BATCHES = 4
"""How many batches' rows are held at once while planning, unless they are large ones."""
_EDGE_WIDTH, _LIST_WIDTH = 5, 10
"""In columns, the size of an edge's row and of a list. Wider rows are spilled fewer at a time."""


@dataclass(frozen=True)
class StoredPartition:
    """Where to read the rows of some genes."""

    main: Table | Bucket
    side: Mapping[str, Table | Bucket]
    outer: bool
    pooled: bool = False
    is_grouped: bool = False
    """Whether a survey has shown that each gene's main rows lie together."""

    def __post_init__(self) -> None:
        for rows in (self.main, *self.side.values()):
            if rows.n_rows > MAX_ROWS:
                raise InputError(
                    f"a batch of {rows.label} would have {rows.n_rows:,} rows, and the limit is "
                    f"{MAX_ROWS:,}. Check that the gene column tells the genes apart."
                )

    @property
    def n_rows(self) -> int:
        """The main table's rows."""
        return self.main.n_rows

    def load(self) -> Batch:
        """Read it."""
        side = {name: require_keys(rows.read(), rows.label) for name, rows in self.side.items()}
        main = self.main.runs() if isinstance(self.main, Table) else self.main.read()
        return group_rows(main, side, self.outer, self.pooled, self.is_grouped)


@dataclass(frozen=True)
class LoadedPartition:
    """Genes that are in memory already."""

    batch: Batch

    @property
    def n_rows(self) -> int:
        """The main table's rows."""
        return self.batch.rows.height

    def load(self) -> Batch:
        """The batch."""
        return self.batch


Partition = StoredPartition | LoadedPartition


@dataclass(frozen=True)
class Plan:
    """At least one partition. Each gene is in exactly one."""

    partitions: Sequence[Partition]
    spilled: bool = False

    @property
    def digest(self) -> str:
        """Equal for two plans of one input only if they give each partition the same genes."""
        shape: list[object] = [partition.n_rows for partition in self.partitions]
        if self.spilled:
            shape.append(hash_probe())
        return hashlib.sha256(repr(shape).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Planner:
    """How to cut tables. The same settings cut the same rows the same way, whatever `workers`."""

    scratch: Path
    workers: int = 1
    batch_rows: int = BATCH_ROWS
    """About the most rows of one table in a partition. A gene is never cut."""
    min_partitions: int = 1
    """How many partitions a small input should still make, so that all workers have some."""
    outer: bool = False
    """Whether to keep genes that only side tables have."""
    in_place: bool = False
    """Whether even small tables are left for the partitions to read, where their order allows."""
    pooled: bool = False
    """Whether all samples of a gene are to be in one partition, one after another."""
    least_rows: int = Task.least_rows
    """No partition is made smaller than this for the sake of `min_partitions`."""
    crew: Crew | None = None
    """Who looks for the ranges, if not this process's threads."""

    def plan(self, main: Table, side: Mapping[str, Table]) -> Plan:
        """Cut tables that have been through `align`."""
        main, side = self._narrow(main), {name: self._narrow(side[name]) for name in side}
        keyed = {name: table for name, table in side.items() if table.key == main.key}
        shared = {name: table for name, table in side.items() if name not in keyed}
        if not self.in_place:
            shared = {name: table.loaded() for name, table in shared.items()}
        largest = max(table.n_rows for table in [main, *keyed.values()])
        rows = min(self.batch_rows, max(self.least_rows, -(-largest // self.min_partitions)))
        is_small, own = largest <= self._chunk_rows, -(-rows * main.n_rows // max(largest, 1))
        has_large_side = any(table.n_rows > self.batch_rows for table in keyed.values())
        if is_small and not self.in_place and not has_large_side:
            return self._in_memory(main, side, max(own, 1))
        try:
            return self._in_ranges(main, keyed, shared, own)
        except ScatteredError:
            if is_small:
                return self._in_memory(main, side, rows)
        return self._in_buckets(main, keyed, shared, -(-largest // rows))

    @property
    def _chunk_rows(self) -> int:
        return max(_CHUNK_BATCHES * min(self.batch_rows, BATCH_ROWS), self.batch_rows)

    def _placing(self, table: Table) -> Table:
        """The table, with the key that decides a row's partition."""
        if not self.pooled:
            return table
        return replace(table, schema=pl.Schema({"gene": table.schema["gene"]}))

    def _narrow(self, table: Table) -> Table:
        """Read a few chosen genes at once, rather than plan for all the others too."""
        if table.genes is None:
            return table
        with reading(table.label):
            n_rows = table.scan().select(pl.len()).collect(engine="streaming").item()
        return table.loaded() if n_rows <= self._chunk_rows else table

    def _in_memory(self, main: Table, side: Mapping[str, Table], rows: int) -> Plan:
        whole = StoredPartition(main, side, self.outer, self.pooled).load()
        starts = whole.pool_offsets if self.pooled else np.arange(len(whole) + 1)
        sizes = np.diff(whole.offsets[starts])
        cuts = starts[_even_cuts(sizes, -(-whole.rows.height // rows))].tolist()
        if len(cuts) == 2:
            return Plan([LoadedPartition(whole)])
        return Plan([LoadedPartition(whole.slice(*genes)) for genes in pairwise(cuts)])

    def _in_ranges(
        self, main: Table, keyed: Mapping[str, Table], shared: dict[str, Table], rows: int
    ) -> Plan:
        if self.pooled and self.outer and keyed:  # Ranges of genes hide a side table's own samples.
            raise ScatteredError
        crew = self.crew or Crew.of_threads(self.workers, self.scratch)
        keys = {name: self._placing(table) for name, table in keyed.items()}
        ranges = find_ranges(
            self._placing(main), keys, max(rows, 1), self.outer, crew, self._chunk_rows // 2
        )
        partitions = []
        for index, span in enumerate(ranges.main):
            side = {name: table.slice(*ranges.side[name][index]) for name, table in keyed.items()}
            partitions.append(
                StoredPartition(
                    main.slice(*span), side | shared, False, self.pooled, not self.pooled
                )
            )
        return Plan(partitions)

    def _in_buckets(
        self, main: Table, keyed: Mapping[str, Table], shared: Mapping[str, Table], n_buckets: int
    ) -> Plan:
        def sort(table: Table) -> list[Bucket]:
            width = sum(_LIST_WIDTH if dtype.is_nested() else 1 for dtype in table.schema.values())
            rows = max(1, self._chunk_rows * _EDGE_WIDTH // max(width, _EDGE_WIDTH))
            frames = ordered_map(
                lambda chunk: require_keys(chunk.read(), chunk.label),
                table.chunks(rows),
                min(self.workers, 2),
            )
            spill = Spill(self.scratch, n_buckets, rows, self.workers)
            return spill.sort(frames, table.schema, key_hash(map(pl.col, self._placing(table).key)))

        side = {name: sort(table) for name, table in keyed.items()}
        partitions = [
            StoredPartition(
                bucket, {**{n: side[n][index] for n in side}, **shared}, self.outer, self.pooled
            )
            for index, bucket in enumerate(sort(main))
        ]
        return Plan(partitions, spilled=True)


def _even_cuts(sizes: NDArray[np.int64], n_partitions: int) -> list[int]:
    """The genes at which partitions start. A gene's work grows faster than its rows do."""
    if n_partitions <= 1:
        return [0, len(sizes)]
    squares = sizes.astype(np.float64) ** 2
    work = np.cumsum(sizes / sizes.sum() + squares / squares.sum()) / 2
    ends = np.searchsorted(work, np.arange(1, n_partitions) / n_partitions) + 1
    return sorted({0, *ends.tolist(), len(sizes)})


def align(main: Table, side: Mapping[str, Table]) -> tuple[Table, dict[str, Table]]:
    """Give the tables' key columns the same types."""
    tables = [main, *side.values()]
    for table in tables:
        if len(table.key) > len(main.key):
            raise InputError(
                f"{table.label} has a sample column, but {main.label} has none. "
                "Give both the same key."
            )
    filled = [table for table in tables if table.n_rows]
    types = {
        column: common_type(t.schema[column] for t in [main, *filled] if column in t.key)
        for column in main.key
    }
    return main.cast(types), {name: table.cast(types) for name, table in side.items()}
