"""Tables written as Parquet parts while their types are still being found out."""

from collections.abc import Iterable

import polars as pl

from flowbatch.tables.batch import Tables
from flowbatch.tables.files import parquet_bytes
from flowbatch.tables.folder import write_whole
from flowbatch.tables.writer import TableWriter

PART_ROWS = 1 << 19
"""A part is written once it has this many rows, or `PART_BYTES`."""
PART_BYTES = 32 << 20

_FAMILIES = {
    "src": "node",
    "dst": "node",
    "node": "node",
    "nodes": "node",
    "flow": "flow",
    "flow_min": "flow",
    "flow_max": "flow",
    "edge": "edge",
}
"""The columns that share a type: integers, until one value in any of them is not."""


def write_pieces(pieces: Iterable[Tables], writer: TableWriter, n_bytes: int = PART_BYTES) -> None:
    """Write all pieces, gathered into parts of about so many bytes."""
    parts = PartWriter(writer, n_bytes)
    for piece in pieces:
        parts.write(piece)
    parts.finish()


class PartWriter:
    """Gathers small pieces into parts, and gives all parts of a table one schema."""

    def __init__(self, writer: TableWriter, n_bytes: int = PART_BYTES) -> None:
        self._writer, self._n_bytes = writer, n_bytes
        self._waiting: dict[str, list[pl.DataFrame]] = {}
        self._written: dict[tuple[str, int], pl.Schema] = {}
        self._wide: dict[str, pl.DataType] = {}

    def write(self, tables: Tables) -> None:
        """Append rows. A call's rows stay together in one part."""
        for name, table in tables.items():
            for column, dtype in table.schema.items():
                inner = dtype.inner if isinstance(dtype, pl.List) else dtype
                if column in _FAMILIES and inner != pl.Int64 and table.height:
                    self._wide[_FAMILIES[column]] = inner  # type: ignore[assignment]
            waiting = self._waiting.setdefault(name, [])
            waiting.append(table)
            rows, size = sum(map(len, waiting)), sum(part.estimated_size() for part in waiting)
            if rows >= PART_ROWS or size >= self._n_bytes:
                self._flush(name)

    def finish(self) -> None:
        """Write what is waiting, and widen the parts that were written too narrow."""
        for name in list(self._waiting):
            self._flush(name)
        for part, schema in self._written.items():
            if self._widened(pl.DataFrame(schema=schema)).schema != schema:
                path = self._writer.staged(*part)
                table = self._widened(pl.read_parquet(path.read_bytes()))
                write_whole(parquet_bytes(table), path, self._writer.scratch)

    def _flush(self, name: str) -> None:
        waiting = self._waiting.pop(name)
        # An empty piece may have been made before the table's columns were known.
        table = pl.concat(
            map(self._widened, [part for part in waiting if len(part)] or waiting[:1])
        )
        index = self._writer.n_parts[name]
        self._writer.write(name, table)
        if self._writer.n_parts[name] > index:
            self._written[name, index] = table.schema

    def _widened(self, table: pl.DataFrame) -> pl.DataFrame:
        types = {
            column: self._wide.get(_FAMILIES[column], pl.Int64())
            for column in table.columns
            if column in _FAMILIES
        }
        if "nodes" in types:
            types["nodes"] = pl.List(types["nodes"])
        return table.cast(types)  # type: ignore[arg-type]
