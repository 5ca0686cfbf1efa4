"""A piece of a table: consecutive rows of one file, or of one frame in memory."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import polars as pl

from flowbatch.errors import InputError
from flowbatch.tables.arrow_checks import require_sound

Format = Literal["parquet", "ipc", "ipc-stream"]

_MAGIC: dict[bytes, Format] = {b"PAR1": "parquet", b"ARRO": "ipc", b"\xff" * 4: "ipc-stream"}


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows as they are stored, before columns are renamed and converted."""

    data: Path | pl.DataFrame
    schema: Mapping[str, pl.DataType]
    """With the constants."""
    length: int
    start: int = 0
    format: Format | None = None
    constants: Mapping[str, str | None] = field(default_factory=dict)
    """The columns that the file's folders give, as in `sample=S1/`."""
    ignored: tuple[str, ...] = ()
    """The columns of the user's object that were not worth converting."""

    def scan(self) -> pl.LazyFrame:
        """The rows."""
        if isinstance(self.data, pl.DataFrame):
            return self.data.lazy()
        rows = _scan_file(self.data, self.format).slice(self.start, self.length)
        constants = {name: pl.lit(value, pl.String) for name, value in self.constants.items()}
        return rows.with_columns(**constants) if constants else rows

    def slice(self, start: int, length: int) -> "Piece":
        """Some of the rows."""
        if isinstance(self.data, pl.DataFrame):
            return replace(self, data=self.data.slice(start, length), length=length)
        return replace(self, start=self.start + start, length=length)

    @property
    def label(self) -> str:
        """How a message names it."""
        return str(self.data) if isinstance(self.data, Path) else "the table"


def frame_piece(frame: pl.DataFrame) -> Piece:
    """All rows of a frame."""
    return Piece(frame, frame.schema, frame.height)


def file_piece(file: Path, folders: Mapping[str, str | None] | None = None) -> Piece:
    """All rows of a file. Only its footer is read, unless it is an Arrow stream, which has none."""
    with reading(str(file)):
        form = file_format(file)
        if form is None:
            raise InputError(
                f"{file} is {'not' if file.stat().st_size else 'empty, and so not'} a Parquet or "
                "Arrow file. For other formats, use flowbatch import."
            )
        if form != "parquet":
            require_sound(file, is_stream=form == "ipc-stream")
        rows = _scan_file(file, form)
        schema = dict(rows.collect_schema())
        constants = {name: value for name, value in (folders or {}).items() if name not in schema}
        if form == "ipc-stream":
            literals = {name: pl.lit(value, pl.String) for name, value in constants.items()}
            return frame_piece(rows.with_columns(**literals).collect())
        length = rows.select(pl.len()).collect().item()
    schema |= dict.fromkeys(constants, pl.String())
    return Piece(file, schema, length, 0, form, constants)


def file_format(file: Path) -> Format | None:
    """The format that a file's first bytes claim, if it is one for tables."""
    with file.open("rb") as stream:
        return _MAGIC.get(stream.read(4))


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn a failure to read into one line that names what was being read."""
    try:
        yield
    except (
        OSError,
        UnicodeError,
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
    ) as error:
        cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        damaged = isinstance(error, pl.exceptions.ComputeError | pl.exceptions.PanicException)
        advice = " It may be truncated or damaged." if damaged else ""
        raise InputError(f"cannot read {label}: {cause.rstrip('.')}.{advice}") from error


def _scan_file(file: Path, form: Format | None) -> pl.LazyFrame:
    if form == "parquet":
        return pl.scan_parquet(file, glob=False, hive_partitioning=False)
    if form == "ipc":
        return pl.scan_ipc(file, glob=False, hive_partitioning=False)
    with file.open("rb") as stream:
        return pl.read_ipc_stream(stream).lazy()
