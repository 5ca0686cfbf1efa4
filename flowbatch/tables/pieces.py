"""A piece of a table: consecutive rows of one file, or of one frame in memory."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl
import pyarrow as pa

from flowbatch.tables.files import (
    TableFile,
    Types,
    arrow_frame,
    arrow_types,
    file_format,
    open_file,
    reading,
)

Choice = Callable[[list[str]], Collection[str]]
"""Given the names of all stored columns, those to read."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows as they are stored, before columns are renamed and converted."""

    data: TableFile | pl.DataFrame
    schema: Mapping[str, pl.DataType]
    """The columns that are read, with the constants."""
    length: int
    start: int = 0
    constants: Mapping[str, str | None] = field(default_factory=dict)
    """The columns that the file's folders give, as in `sample=S1/`."""
    ignored: Types = field(default_factory=dict)
    """The stored columns that are not needed, or cannot be read."""

    @property
    def path(self) -> Path | None:
        """Its file."""
        return self.data.path if isinstance(self.data, TableFile) else None

    @property
    def label(self) -> str:
        """How a message names it."""
        return str(self.path or "the table")

    @property
    def names(self) -> list[str]:
        """The names of all its columns."""
        return [*self.schema, *self.ignored]

    def scan(self) -> pl.LazyFrame:
        """The rows."""
        if isinstance(self.data, pl.DataFrame):
            rows = self.data.lazy()
        else:
            rows = self.data.scan(self._stored, self.start, self.length)
        constants = {name: pl.lit(value, pl.String) for name, value in self.constants.items()}
        return rows.with_columns(**constants) if constants else rows

    def require_sound(self) -> None:
        """Refuse a damaged file, as `scan` does."""
        if isinstance(self.data, TableFile):
            self.data.require_sound(self._stored, self.start, self.length)

    def slice(self, start: int, length: int) -> "Piece":
        """Some of the rows."""
        if isinstance(self.data, pl.DataFrame):
            return replace(self, data=self.data.slice(start, length), length=length)
        return replace(self, start=self.start + start, length=length)

    def with_constants(self, values: Mapping[str, str | None]) -> "Piece":
        """With more columns, of one value each. A stored column goes before one of these."""
        new = {name: value for name, value in values.items() if name not in self.names}
        schema = {**self.schema, **dict.fromkeys(new, pl.String())}
        return replace(self, schema=schema, constants={**self.constants, **new})

    @property
    def _stored(self) -> list[str]:
        return [name for name in self.schema if name not in self.constants]


def frame_piece(frame: pl.DataFrame) -> Piece:
    """All rows of a frame."""
    return Piece(frame, frame.schema, frame.height)


def file_piece(
    file: Path, choose: Choice = list, folders: Mapping[str, str | None] | None = None
) -> Piece:
    """All rows of a file. Only its footer is read, unless it is an Arrow stream, which has none."""
    folders = folders or {}

    def choose_stored(names: list[str]) -> Collection[str]:
        return choose([*names, *(name for name in folders if name not in names)])

    with reading(str(file)):
        if file_format(file) == "ipc-stream":
            with file.open("rb") as stream:
                piece = arrow_piece(pa.ipc.open_stream(stream), choose_stored)
        else:
            opened = open_file(file)
            schema, ignored = _split(opened.types, choose_stored)
            piece = Piece(opened, schema, opened.starts[-1], ignored=ignored)
    return piece.with_constants(folders)


def arrow_piece(batches: pa.RecordBatchReader, choose: Choice) -> Piece:
    """All rows of an Arrow stream, in memory."""
    schema, ignored = _split(arrow_types(batches.schema), choose)
    kept = pa.schema(map(batches.schema.field, schema))
    rows = pa.Table.from_batches((batch.select(list(schema)) for batch in batches), kept)
    rows.validate(full=True)
    return replace(frame_piece(arrow_frame(rows)), ignored=ignored)


def _split(types: Types, choose: Choice) -> tuple[dict[str, pl.DataType], Types]:
    chosen = choose(list(types))
    schema = {c: dtype for c, dtype in types.items() if c in chosen and not isinstance(dtype, str)}
    return schema, {name: dtype for name, dtype in types.items() if name not in schema}
