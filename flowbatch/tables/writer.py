"""Writing a folder of tables part by part, so that it appears whole or not at all."""

import os
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Lock
from typing import Any, BinaryIO, ClassVar

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.tables.files import parquet_bytes
from flowbatch.tables.folder import OutputFolder, hold_folder, write_whole
from flowbatch.tables.manifest import OWN_FILES, Manifest, new_manifest, own_files, part_name
from flowbatch.tables.stores import move, side_by_side


class TableWriter:
    """Takes the parts of a folder's tables, from any threads. `write_tables` gives one."""

    def __init__(self, scratch: Path, folder: OutputFolder | None = None) -> None:
        self.folder = folder
        """The one that `write_tables` holds."""
        self.scratch = scratch
        """A folder for temporary files, on the output's disk. It is removed at the end."""
        self.notes: dict[str, Any] = {}
        """JSON values to keep in `run.json`."""
        self.n_rows: Counter[str] = Counter()
        self.n_parts: Counter[str] = Counter()
        self._lock = Lock()

    def write(self, name: str, frame: pl.DataFrame) -> None:
        """Add a part to a table. An empty frame makes a part only if it is the table's first."""
        with self._lock:
            index = self.n_parts[name]
            if index and frame.is_empty():
                return
            self.n_parts[name] += 1
            self.n_rows[name] += frame.height
        write_whole(parquet_bytes(frame), self.staged(name, index), self.scratch)

    def adopt(self, name: str, files: Iterable[Path], n_rows: int) -> None:
        """Add Parquet files on the same disk, or in a store, to a table as its next parts."""
        with self._lock:
            self.n_rows[name] += n_rows
            for file in files:
                move(file, self.staged(name, self.n_parts[name]))
                self.n_parts[name] += 1

    @contextmanager
    def open_part(self, name: str) -> Iterator[BinaryIO]:
        """A region's next part, for bytes that only its own task reads back. It counts as a row."""
        with self._lock:
            index = self.n_parts[name]
            self.n_parts[name] += 1
            self.n_rows[name] += 1
        with self.staged(name, index).open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())

    def file(self, name: str) -> Path:
        """Where to write a file that is no table. It moves to the top of the folder at the end."""
        self.notes.setdefault(OWN_FILES, []).append(name)
        (self.scratch / OWN_FILES).mkdir(exist_ok=True)
        return self.scratch / OWN_FILES / name

    def staged(self, name: str, index: int) -> Path:
        """Where a part waits until the end."""
        return self.scratch / f"{name}-{index}.part"

    def completed(self, manifest: Manifest, started: float) -> Manifest:
        """A new manifest with what was written, for a run that began at this monotonic time."""
        ended = {"seconds": round(time.monotonic() - started, 3), "complete": True}
        sizes = {"tables": dict(self.n_rows), "parts": dict(self.n_parts)}
        return manifest | sizes | {"notes": self.notes} | ended

    def commit(self, folder: OutputFolder, manifest: Manifest, started: float) -> None:
        """Move all that was written into a folder, in place of what flowbatch wrote there."""
        manifest = self.completed(manifest, started)
        folder.start(manifest | {"seconds": 0.0, "complete": False})
        moves = [(self.scratch / OWN_FILES / n, folder.path / n) for n in own_files(manifest)]
        for name, n_parts in self.n_parts.items():
            (table := folder.path / name).mkdir(exist_ok=True)
            moves += [(self.staged(name, n), table / part_name(n)) for n in range(n_parts)]
        side_by_side(lambda pair: move(*pair), moves, folder.path)
        folder.record(manifest)


class RegionTask(ABC):
    """A computation on each region of some files. Unlike a `Task`, it streams its tables."""

    name: ClassVar[str]

    @abstractmethod
    def run(self, region: Any, writer: TableWriter, stop: Event) -> None:
        """Write one region's tables and notes. Once `stop` is set, it ends soon."""


@contextmanager
def write_tables(
    output: str | os.PathLike[str],
    task: str,
    options: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
) -> Iterator[TableWriter]:
    """Write tables and `run.json` to a folder. After an error, the folder is as it was."""
    started = time.monotonic()
    with hold_folder(output) as folder:
        previous = folder.previous
        if previous and not overwrite and (previous["complete"] or previous["task"] != task):
            raise UsageError(
                f"{output} already holds the output of {previous['task']}. "
                "Use --overwrite to replace it."
            )
        writer = TableWriter(folder.scratch, folder)
        yield writer
        writer.commit(folder, new_manifest(task, options or {}), started)
