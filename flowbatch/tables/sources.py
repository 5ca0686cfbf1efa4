"""Whatever the user gave for a table, be it a path, a glob or an object, as a list of parts."""

import glob
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from flowbatch.errors import InputError, notice
from flowbatch.tables.files import (
    TWO_COLUMNS,
    TableFile,
    Types,
    arrow_frame,
    arrow_types,
    file_format,
    open_file,
    reading,
)
from flowbatch.tables.layout import SUFFIXES, natural_order, table_layout
from flowbatch.tables.runs import Runs
from flowbatch.tables.stores import Url, located, side_by_side

Choice = Callable[[list[str]], Collection[str]]
"""Given the names of all stored columns, those to read."""

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True, eq=False)
class Part:
    """Consecutive rows of one file or frame, before their columns are renamed and converted."""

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

    def slice(self, start: int, length: int) -> "Part":
        """Some of the rows."""
        if isinstance(self.data, pl.DataFrame):
            return replace(self, data=self.data.slice(start, length), length=length)
        return replace(self, start=self.start + start, length=length)

    def runs(self, key: Sequence[str], others: Sequence[str]) -> Runs | None:
        """See `TableFile.runs`. A column of the key may be a constant."""
        if not isinstance(self.data, TableFile) or set(others) & {*key, *self.constants}:
            return None
        stored = [name for name in dict.fromkeys(key) if name not in self.constants]
        others, stop = [*dict.fromkeys(others)], self.start + self.length
        if not (found := self.data.runs(stored, others, self.start, stop)):
            return None
        constants = [
            pl.Series(name, [value], pl.String).new_from_index(0, found.keys.height)
            for name, value in self.constants.items()
        ]
        return found._replace(keys=found.keys.hstack(constants))

    def with_constants(self, values: Mapping[str, str | None]) -> "Part":
        """With more columns, of one value each. A stored column goes before one of these."""
        new = {name: value for name, value in values.items() if name not in self.names}
        schema = {**self.schema, **dict.fromkeys(new, pl.String())}
        return replace(self, schema=schema, constants={**self.constants, **new})

    @property
    def _stored(self) -> list[str]:
        return [name for name in self.schema if name not in self.constants]


def frame_part(frame: pl.DataFrame) -> Part:
    """All rows of a frame."""
    return Part(frame, frame.schema, frame.height)


def file_part(
    file: Path, choose: Choice = list, folders: Mapping[str, str | None] | None = None
) -> Part:
    """All rows of a file. Only its footer is read, unless it is an Arrow stream, which has none."""
    folders = folders or {}

    def choose_stored(names: list[str]) -> Collection[str]:
        return choose([*names, *(name for name in folders if name not in names)])

    with reading(str(file)):
        if file_format(file) == "ipc-stream":
            with file.open("rb") as stream:
                part = arrow_part(pa.ipc.open_stream(stream), choose_stored)
        else:
            opened = open_file(file)
            schema, ignored = _split(opened.types, choose_stored)
            part = Part(opened, schema, opened.starts[-1], ignored=ignored)
    return part.with_constants(folders)


def arrow_part(batches: pa.RecordBatchReader, choose: Choice) -> Part:
    """All rows of an Arrow stream, in memory."""
    schema, ignored = _split(arrow_types(batches.schema), choose)
    kept = pa.schema(map(batches.schema.field, schema))
    rows = pa.Table.from_batches((batch.select(list(schema)) for batch in batches), kept)
    rows.validate(full=True)
    return replace(frame_part(arrow_frame(rows)), ignored=ignored)


def _split(types: Types, choose: Choice) -> tuple[dict[str, pl.DataType], Types]:
    chosen = choose(list(types))
    schema = {c: dtype for c, dtype in types.items() if c in chosen and not isinstance(dtype, str)}
    return schema, {name: dtype for name, dtype in types.items() if name not in schema}


def is_path(source: object) -> bool:
    """Whether a source is one path or glob."""
    return isinstance(source, str | os.PathLike)


def absolute(path: str | os.PathLike[str]) -> Path:
    """A path that means the same in any process."""
    place = located(path)
    return place if isinstance(place, Url) else Path(os.path.abspath(os.path.expanduser(path)))


def matches(source: str | os.PathLike[str]) -> list[Path]:
    """The file or folder of that name, or else what the glob matches. There is at least one."""
    path = absolute(source)
    with reading(str(source)):
        if path.exists():
            return [path]
    if not re.search(r"[*?[]", str(source)):
        raise InputError(f"{path if isinstance(path, Url) else source} does not exist.")
    if not (found := list(globbed(source))):
        raise InputError(f"no file matches {source}.")
    return sorted(found, key=natural_order)


def globbed(pattern: str | os.PathLike[str]) -> Iterable[Path]:
    """What a glob matches, in no order."""
    if isinstance(url := located(pattern), Url):
        return url.matches()
    return map(absolute, glob.iglob(os.path.expanduser(pattern), recursive=True))


def foreign_files(source: object) -> list[Path]:
    """The files of a source that is text for `import`; none if it is tables."""
    paths: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not all(map(is_path, paths)):
        return []
    files = [file for path in paths for file in matches(path)]
    for file in files:
        with reading(str(file)):
            if file.is_dir() or file.suffix in SUFFIXES or (file.is_file() and file_format(file)):
                return []
    return files


class Files(tuple[Path, ...]):
    """The files of a table, as a layout has found them."""


def find_parts(
    source: Any,
    choose: Choice | None,
    root: Path | None = None,
    scratch: Path | None = None,
    notices: list[str] | None = None,
) -> list[Part]:
    """The parts of one table, with the chosen columns or else all.

    Folders named `column=value` below `root` give columns. A LazyFrame is run into the file
    `scratch`, or without one into memory. Files that are left out are added to `notices`.
    """
    choose = choose or list
    paths: Any = source if isinstance(source, list | tuple) else [source]
    if not paths or not all(map(is_path, paths)):
        with reading("the table"):
            return [_object_part(source, choose, scratch)]
    if not isinstance(source, Files):
        places = [place for path in paths for place in matches(path)]
        if root is None and is_path(source) and places == [absolute(source)]:
            root = places[0].parent
        layout = table_layout("edges", places)
        if not (paths := layout.tables["edges"]):
            raise InputError(
                " ".join([f"{source} holds no Parquet or Arrow file.", *layout.notices])
            )
        for text in layout.notices:
            notice(text)
        if notices is not None:
            notices += layout.notices

    def opened(file: Path) -> Part:
        return file_part(file, choose, _folder_columns(file, root or Path("/")))

    return side_by_side(opened, paths, paths[0])


def _object_part(source: Any, choose: Choice, scratch: Path | None) -> Part:
    is_frame = isinstance(source, pl.DataFrame | pl.LazyFrame) or _is_pandas(source)
    if not is_frame and hasattr(source, "__arrow_c_stream__") and hasattr(source, "schema"):
        return arrow_part(pa.RecordBatchReader.from_stream(source), choose)
    names = _column_names(source)
    chosen = choose([name for name in dict.fromkeys(names) if isinstance(name, str)])
    kept = [name for name in names if name in chosen and names.count(name) == 1]
    if isinstance(source, pl.LazyFrame) and scratch and kept:
        source.select(pl.selectors.by_name(kept)).sink_parquet(scratch)
        part = file_part(scratch)
    else:
        part = frame_part(_as_frame(source, kept))
    ignored: Types = {
        str(name): TWO_COLUMNS if name in chosen else "" for name in names if name not in kept
    }
    return replace(part, ignored=ignored)


def _folder_columns(file: Path, root: Path) -> dict[str, str | None]:
    pairs = (folder.partition("=") for folder in file.parent.parts[len(root.parts) :])
    return {
        name: None if value == _HIVE_NULL else unquote(value) for name, sign, value in pairs if sign
    }


def _column_names(source: Any) -> list[Any]:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.collect_schema().names()
    if _is_pandas(source):
        levels = [name for name in source.index.names if name not in (None, *source.columns)]
        return [*levels, *source.columns]
    if hasattr(source, "column_names"):
        return list(source.column_names)
    raise InputError(
        f"cannot read a {type(source).__name__} as a table. "
        "Give a path, or a Polars, Arrow or pandas table."
    )


def _is_pandas(source: Any) -> bool:
    return hasattr(source, "iloc") and hasattr(source, "columns")


def _as_frame(source: Any, columns: list[str]) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return source.lazy().select(pl.selectors.by_name(columns)).collect()
    if not _is_pandas(source):
        return pl.DataFrame(source.select(columns)) if columns else pl.DataFrame()
    return pl.DataFrame([_from_pandas(source, column) for column in columns])


def _from_pandas(frame: Any, name: str) -> pl.Series:
    values = frame[name] if name in frame.columns else frame.index.get_level_values(name)
    try:
        column = pl.from_pandas(values)
    except (TypeError, ValueError, OverflowError):  # Objects of mixed types, as in 1, 2, "t".
        column = pl.from_pandas(values.astype("string"))
    return pl.Series(name, column)
