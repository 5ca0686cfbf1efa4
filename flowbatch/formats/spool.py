"""Tables put aside for a second pass: in memory while they are small, then on disk."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import mkdtemp

import polars as pl

from flowbatch.tables.batch import Tables

MEMORY = 32 << 20
"""The bytes that one spool keeps in memory."""


class Spool:
    """A sequence of pieces, each a few named tables. Its files go with the scratch folder."""

    def __init__(self, scratch: Path) -> None:
        self.folder = Path(mkdtemp(dir=scratch))
        self._pieces: list[dict[str, pl.DataFrame | Path]] = []
        self._size = 0.0

    def add(self, piece: Tables) -> None:
        """Put a piece at the end."""
        self._size += sum(table.estimated_size() for table in piece.values())
        self._pieces.append({name: self._store(name, table) for name, table in piece.items()})

    def __iter__(self) -> Iterator[Tables]:
        for piece in self._pieces:
            yield {name: _load(stored) for name, stored in piece.items()}

    def tables(self, name: str) -> Iterator[pl.DataFrame]:
        """One table of each piece."""
        return (_load(piece[name]) for piece in self._pieces)

    def _store(self, name: str, table: pl.DataFrame) -> pl.DataFrame | Path:
        if self._size <= MEMORY:
            return table
        path = self.folder / f"{len(self._pieces)}.{name}"
        with path.open("wb") as stream:
            table.write_ipc(stream, compression="lz4")
        return path


def _load(stored: pl.DataFrame | Path) -> pl.DataFrame:
    return pl.read_ipc(stored.read_bytes()) if isinstance(stored, Path) else stored
