"""Finding the pieces of a table in whatever the user gave: a path, a glob or an object."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from flowbatch.errors import InputError, notice
from flowbatch.tables.files import TWO_COLUMNS, Types, file_format, reading
from flowbatch.tables.layout import SUFFIXES, natural_order, table_layout
from flowbatch.tables.pieces import Choice, Piece, arrow_piece, file_piece, frame_piece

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
    return sorted(map(absolute, found), key=natural_order)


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


def find_pieces(
    source: Any,
    choose: Choice | None,
    root: Path | None = None,
    scratch: Path | None = None,
    notices: list[str] | None = None,
) -> list[Piece]:
    """The pieces of one table, with the chosen columns or else all.

    Folders named `column=value` below `root` give columns. A LazyFrame is run into the file
    `scratch`, or without one into memory. Files that are left out are added to `notices`.
    """
    choose = choose or list
    paths: Any = source if isinstance(source, list | tuple) else [source]
    if not paths or not all(map(is_path, paths)):
        with reading("the table"):
            return [_object_piece(source, choose, scratch)]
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
    return [file_piece(file, choose, _folder_columns(file, root or Path("/"))) for file in paths]


def _object_piece(source: Any, choose: Choice, scratch: Path | None) -> Piece:
    is_frame = isinstance(source, pl.DataFrame | pl.LazyFrame) or _is_pandas(source)
    if not is_frame and hasattr(source, "__arrow_c_stream__") and hasattr(source, "schema"):
        return arrow_piece(pa.RecordBatchReader.from_stream(source), choose)
    names = _column_names(source)
    chosen = choose([name for name in dict.fromkeys(names) if isinstance(name, str)])
    kept = [name for name in names if name in chosen and names.count(name) == 1]
    if isinstance(source, pl.LazyFrame) and scratch and kept:
        source.select(pl.selectors.by_name(kept)).sink_parquet(scratch)
        piece = file_piece(scratch)
    else:
        piece = frame_piece(_as_frame(source, kept))
    ignored: Types = {
        str(name): TWO_COLUMNS if name in chosen else "" for name in names if name not in kept
    }
    return replace(piece, ignored=ignored)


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
