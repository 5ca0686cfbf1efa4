"""Finding the pieces of a table in whatever the user gave: a path, a glob or an object."""

import glob
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from flowbatch.errors import InputError
from flowbatch.tables.manifest import FILE
from flowbatch.tables.pieces import Piece, file_format, file_piece, frame_piece, reading

SUFFIXES = (".parquet", ".pq", ".parq", ".arrow", ".arrows", ".ipc", ".feather")

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def is_path(source: object) -> bool:
    """Whether a source is one path or glob."""
    return isinstance(source, str | os.PathLike)


def absolute(path: str | os.PathLike[str]) -> Path:
    """A path that means the same in any process."""
    return Path(os.path.abspath(os.path.expanduser(path)))


def matches(source: str | os.PathLike[str]) -> list[Path]:
    """The file or folder of that name, or else what the glob matches. There is at least one."""
    path = absolute(source)
    with reading(str(source)):
        if path.exists():
            return [path]
    if "://" in str(source):
        raise InputError(f"{source} is an address. Copy or mount the data, and give its path.")
    if not re.search(r"[*?[]", str(source)):
        raise InputError(f"{source} does not exist.")
    found = glob.glob(os.path.expanduser(source), recursive=True)
    if not found:
        raise InputError(f"no file matches {source}.")
    return sorted(map(absolute, found), key=_natural_order)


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


def table_places(folder: Path, name: str) -> list[Path]:
    """Where a dataset folder, or each `sample=` folder in it, keeps a table."""
    places: list[Path] = []
    for parent in [folder, *sorted(folder.glob("sample=*/"), key=_natural_order)]:
        found = [parent / (name + suffix) for suffix in ("", *SUFFIXES)]
        found = [place for place in found if (place.is_file() if place.suffix else place.is_dir())]
        found = [place for place in found if next(_table_files(place), None)]
        if len(found) > 1:
            raise InputError(f"both {found[0]} and {found[1]} exist. Keep one of them.")
        places += found
    return places


def find_pieces(
    source: Any,
    wanted: Collection[str] | None,
    root: Path | None = None,
    scratch: Path | None = None,
) -> list[Piece]:
    """The pieces of one table.

    Of an object, only the `wanted` columns are converted, or all if that is None. Folders named
    `column=value` below `root` give columns. A LazyFrame is run into the file `scratch`, or without
    one into memory.
    """
    if isinstance(source, list | tuple) and source and all(map(is_path, source)):
        return [piece for path in source for piece in find_pieces(path, wanted, root or Path("/"))]
    if is_path(source):
        places = matches(source)
        if root is None:
            root = places[0].parent if places == [absolute(source)] else Path("/")
        files = dict.fromkeys(file for place in places for file in _table_files(place))
        if not files:
            raise InputError(f"{source} holds no Parquet or Arrow file.")
        return [file_piece(file, _folder_columns(file, root)) for file in files]
    if hasattr(source, "__arrow_c_stream__") and not hasattr(source, "columns"):
        source = pl.DataFrame(source) if hasattr(source, "schema") else source
    with reading("the table"):
        names = _column_names(source)
        kept = [name for name in names if wanted is None or name in wanted]
        if len(set(kept)) < len(kept):
            raise InputError(f"the table has two columns of one name among {kept}. Keep one.")
        if isinstance(source, pl.LazyFrame) and scratch and kept:
            source.select(pl.selectors.by_name(kept)).sink_parquet(scratch)
            piece = file_piece(scratch)
        else:
            piece = frame_piece(_as_frame(source, kept))
    return [replace(piece, ignored=tuple(str(name) for name in names if name not in kept))]


def _table_files(place: Path) -> Iterator[Path]:
    if not place.is_dir():
        if place.name != "_SUCCESS":
            yield place
        return
    with reading(str(place)):
        entries = sorted(place.iterdir(), key=_natural_order)
    for entry in entries:
        hidden = entry.name.startswith((".", "_"))
        if hidden or (entry / FILE).exists():  # An earlier output is no part of the table.
            continue
        if entry.is_dir() or entry.suffix.lower() in SUFFIXES:
            yield from _table_files(entry)


def _natural_order(path: Path) -> list[str | int]:
    """Sorts part-100000 after part-99999."""
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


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
