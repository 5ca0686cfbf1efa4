"""A batch of whole genes, and the contract between a task and the engine that runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from threading import Event
from typing import Any, ClassVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

Tables = dict[str, pl.DataFrame]

GENE_INDEX = "gene_index"
"""The column that ties a side table's row to a gene's position in its batch."""


@dataclass(frozen=True)
class Batch:
    """Whole genes, each with all its rows. A batch may hold no gene at all."""

    keys: pl.DataFrame
    """One row for each gene: `gene`, or `sample` and `gene`."""
    offsets: NDArray[np.int64]
    """Gene i owns `rows[offsets[i]:offsets[i + 1]]`, in no particular order."""
    rows: pl.DataFrame
    """The main table's known columns, without the key. `src` and `dst` share one type."""
    side: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """These genes' rows of each side table, sorted by `GENE_INDEX`, which replaces the key."""

    def __len__(self) -> int:
        return self.keys.height

    @property
    def pool_offsets(self) -> NDArray[np.int64]:
        """In a pooled batch, `keys[pool_offsets[i]:pool_offsets[i + 1]]` are one gene's samples."""
        return np.append(0, np.cumsum(self.keys["gene"].rle().struct["len"].to_numpy(), dtype=int))

    def indexed_rows(self) -> pl.DataFrame:
        """The main table's rows, with `GENE_INDEX` in front as in a side table."""
        return pl.DataFrame([pl.Series(GENE_INDEX, self._row_genes()), *self.rows])

    def keyed_rows(self) -> pl.DataFrame:
        """The main table's rows, with the key in front."""
        return self.keys[self._row_genes()].hstack(self.rows)

    def keyed_side(self, name: str) -> pl.DataFrame:
        """A side table's rows, with the key in front in place of `GENE_INDEX`."""
        rows = self.side[name]
        return self.keys[rows[GENE_INDEX]].hstack(rows.drop(GENE_INDEX))

    def slice(self, start: int, stop: int) -> "Batch":
        """A range of the genes."""
        offsets = self.offsets[start : stop + 1]
        side = {}
        for name, rows in self.side.items():
            first, end = np.searchsorted(rows[GENE_INDEX].to_numpy(), [start, stop]).tolist()
            side[name] = rows[first:end].with_columns(pl.col(GENE_INDEX) - start)
        rows = self.rows[int(offsets[0]) : int(offsets[-1])]
        return Batch(self.keys[start:stop], offsets - offsets[0], rows, side)

    def take(self, genes: NDArray[np.int64]) -> "Batch":
        """The genes at these positions, which must rise."""
        place, side = np.full(len(self), -1), {}
        place[genes] = np.arange(len(genes))
        for name, rows in self.side.items():
            index = pl.Series(GENE_INDEX, place[rows[GENE_INDEX].to_numpy()])
            side[name] = rows.with_columns(index).filter(index >= 0)
        offsets = np.append(0, np.cumsum(np.diff(self.offsets)[genes]))
        rows = self.rows.filter(place[self._row_genes()] >= 0)
        return Batch(self.keys[genes], offsets, rows, side)

    def _row_genes(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))


class Stop(Event):
    """The end of a run, also as a flag that a running kernel can read."""

    def __init__(self) -> None:
        super().__init__()
        self.flag = np.zeros(1, np.int64)

    def set(self) -> None:
        self.flag[0] = 1
        super().set()


@dataclass(frozen=True)
class Work:
    """A batch after its quick pass: the slow jobs that remain, and how to finish after them."""

    finish: Callable[[], Tables]
    """Gives every table of the task, key columns first, with the same types for every batch."""
    jobs: Sequence[Callable[[], None]] = ()
    """One for each hard gene. They may run on any threads at once, while other batches go on."""
    bugs: Sequence[str] = ()
    """The full text of each internal error, with a summary as its first line.

    The engine reads it after `finish` has returned, so a task may pass a list and append to it.
    """
    events: Mapping[str, int] = field(default_factory=dict)
    """Counts to add up over all batches, for the notes in `run.json`."""


class Parts(ABC):
    """What all partitions of a run have made, for `Task.finish`."""

    @abstractmethod
    def read(self, name: str, *columns: str) -> Iterator[pl.DataFrame]:
        """A table's parts, one at a time: these columns, or else all."""

    @abstractmethod
    def replace(self, name: str, frames: Iterable[pl.DataFrame]) -> None:
        """Give a table new parts of the same heights. `read` gives the old until this returns."""

    added: Tables
    """The task's `own_tables`, which `finish` puts here."""
    adopted: dict[str, list[Path]]
    """Or here, as Parquet files in the run's scratch folder, if they are large."""

    @abstractmethod
    def file(self, name: str) -> Path | None:
        """Where to write one of the task's `own_files`. None if the run has no folder."""


@dataclass(frozen=True)
class Task(ABC):
    """A computation on each gene. The fields are its options, with plain JSON values."""

    name: ClassVar[str]
    main_table: ClassVar[str] = "edges"
    side_tables: ClassVar[tuple[str, ...]] = ()
    """The side tables that it reads, where the dataset has them."""
    own_files: ClassVar[tuple[str, ...]] = ()
    """The files that `finish` writes beside the tables."""
    own_tables: ClassVar[tuple[str, ...]] = ()
    """The tables that `finish` adds."""
    least_rows: ClassVar[int] = 1024
    """The rows of its largest table that are worth a batch of their own."""

    @property
    def side_tables_read(self) -> tuple[str, ...]:
        """The side tables that it reads under these options."""
        return self.side_tables

    @property
    def columns_asked(self) -> tuple[str, ...]:
        """Of the columns that are read on request, those that its options ask for."""
        return ()

    @property
    def pools_samples(self) -> bool:
        """Whether each batch is to hold all samples of its genes, gene by gene and sorted."""
        return False

    @property
    def is_light(self) -> bool:
        """Whether a row takes so little time and memory that a default batch had best be larger."""
        return False

    @property
    def options(self) -> dict[str, Any]:
        """The options as `run.json` records them."""
        return asdict(self)

    @abstractmethod
    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        """Raise a `UsageError` or `InputError` unless it can run on tables with these columns."""

    @abstractmethod
    def run(self, batch: Batch, stop: Event) -> Work:
        """Do the quick pass. Once `stop` is set, jobs end soon and their answers are dropped."""

    def finish(self, parts: Parts) -> dict[str, Any]:
        """Do what depends on all genes, before the run is complete, and give notes for `run.json`.

        It always sees the parts as `run` made them, even if an earlier call was cut short.
        """
        return {}
