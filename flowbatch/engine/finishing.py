"""A task's last step, which sees all parts. What it changes takes effect once it has ended."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from flowbatch.engine.partition import PartStore
from flowbatch.tables.batch import Parts, Tables
from flowbatch.tables.files import parquet_bytes, reading
from flowbatch.tables.folder import require_held, write_whole
from flowbatch.tables.manifest import part_files, part_name
from flowbatch.tables.stores import move, side_by_side
from flowbatch.tables.threads import ordered_map


class PartsInMemory(Parts):
    """The tables of each partition of a run without a folder."""

    def __init__(self, parts: list[Tables]) -> None:
        self._parts, self.added, self.adopted = parts, {}, {}

    def read(self, name: str, *columns: str) -> Iterator[pl.DataFrame]:
        return (part[name].select(columns or pl.all()) for part in self._parts)

    def replace(self, name: str, frames: Iterable[pl.DataFrame]) -> None:
        for part, frame in zip(self._parts, list(frames), strict=True):
            part[name] = frame

    def file(self, name: str) -> Path | None:
        return None


class StoredParts(Parts):
    """The parts in a folder. New ones wait among the run's temporary files until `commit`."""

    def __init__(self, store: PartStore, n_parts: int, scratch: Path, workers: int) -> None:
        self._store, self._n_parts, self._threads = store, n_parts, min(workers, n_parts, 2) or 1
        self._staged = scratch / "finished"
        self._staged.mkdir()
        self._tables: set[str] = set()
        self._files: list[str] = []
        self.added, self.adopted = {}, {}

    def read(self, name: str, *columns: str) -> Iterator[pl.DataFrame]:
        def read_part(index: int) -> pl.DataFrame:
            with reading(str(file := folder / part_name(index))):
                return pl.read_parquet(file.read_bytes(), columns=[*columns] or None)

        folder = (self._staged if name in self._tables else self._store.path) / name
        yield from ordered_map(read_part, range(self._n_parts), self._threads)

    def replace(self, name: str, frames: Iterable[pl.DataFrame]) -> None:
        def write_part(numbered: tuple[int, pl.DataFrame]) -> None:
            file = self._staged / name / part_name(numbered[0])
            write_whole(parquet_bytes(numbered[1]), file, self._staged)

        parts = zip(range(self._n_parts), frames, strict=True)
        list(ordered_map(write_part, parts, self._threads))
        self._tables.add(name)

    def file(self, name: str) -> Path | None:
        self._files.append(name)
        return self._staged / name

    def commit(self) -> None:
        """A part's receipt goes first, so a resumed run never finishes a part a second time."""

        def replace_part(index: int) -> None:
            self._store.forget(index)
            for name in self._tables:
                part = Path(name, part_name(index))
                move(self._staged / part, self._store.path / part)

        require_held(self._store.scratch)
        for name, frame in self.added.items():
            file = self._store.path / name / part_name(0)
            write_whole(parquet_bytes(frame), file, self._store.scratch)
        for name, files in self.adopted.items():
            (folder := self._store.path / name).mkdir(exist_ok=True)
            for stale in part_files(folder):
                stale.unlink()
            for index, file in enumerate(files):
                move(file, folder / part_name(index))
        side_by_side(replace_part, range(self._n_parts if self._tables else 0), self._store.path)
        for name in self._files:
            move(self._staged / name, self._store.path / name)
