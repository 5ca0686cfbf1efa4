"""One Parquet or Arrow file: what it holds, and whether Polars may be trusted with it.

Polars reads fastest. But it panics on some types of column, even unused ones, and on damaged bytes
it may panic or end the process. So it gets only bytes that are known to be sound: by their seal if
flowbatch wrote them, or else because pyarrow has decoded them. pyarrow reads the other files alone.
"""

import io
import os
import re
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from itertools import accumulate
from pathlib import Path
from threading import Lock
from typing import Any, Literal

import polars as pl
import pyarrow as pa

from flowbatch.errors import InputError
from flowbatch.tables.runs import Runs, coded_runs, joined
from flowbatch.tables.seal import BLANK_SEAL, require_crc, sealed, sealed_body
from flowbatch.tables.stores import Url

Format = Literal["parquet", "ipc", "ipc-stream"]
Types = dict[str, pl.DataType | str]
"""Each column's type, or for one that cannot be read, what it holds in words."""

TWO_COLUMNS = "two columns of that name"

_MAGIC: dict[bytes, Format] = {b"PAR1": "parquet", b"ARRO": "ipc", b"\xff" * 4: "ipc-stream"}
_DAMAGED = "It may be truncated or damaged."
_BATCH_ROWS = 1 << 17
_MOST_RUN_ROWS = 1 << 20
"""A row group that is read as runs is held whole, so a larger one is not."""
_PLAIN_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)|String")
_LOCKS = [Lock() for _ in range(61)]


@dataclass(frozen=True)
class TableFile:
    """A file as its footer describes it. `open_file` gives one."""

    path: Path
    format: Format
    types: Types = field(compare=False)
    starts: Sequence[int] = field(compare=False)
    """The first row of each row group, and then the number of rows. A sealed file counts as one."""
    suits_polars: bool = True
    body: tuple[int, int] | None = None
    """If it is sealed, the size and the CRC of all that comes before the footer."""
    _sound: set[tuple[int, str]] = field(default_factory=set, compare=False)
    """The row groups and columns that have been looked at."""
    _opening: bytes = field(default_factory=partial(os.urandom, 16))
    """What is cached serves this object and its pickles, and never a later look at the file."""

    def scan(self, columns: Sequence[str], start: int, length: int) -> pl.LazyFrame:
        """Some rows of some columns. No other column is decoded."""
        if self.body and isinstance(self.path, Url):
            fetch = partial(_fetched_rows, self.path, self.body, [*columns], start, length)
            types: Any = {column: self.types[column] for column in columns}
            return pl.defer(fetch, schema=types, validate_schema=False)
        if not self.suits_polars or isinstance(self.path, Url):
            return self._scan_by_arrow(columns, start, length)
        self.require_sound(columns, start, length)
        scan: Any = pl.scan_parquet if self.format == "parquet" else pl.scan_ipc
        rows = scan(self.path, glob=False, hive_partitioning=False).slice(start, length)
        return rows if [*columns] == [*self.types] else rows.select(pl.selectors.by_name(columns))

    def require_sound(self, columns: Sequence[str], start: int, length: int) -> None:
        """Refuse rows whose bytes are damaged. Each column of a row group is looked at once."""
        for group in self._groups(start, length):
            with _LOCKS[hash((self.path, group)) % len(_LOCKS)], reading(str(self.path)):
                if not (new := [name for name in columns if (group, name) not in self._sound]):
                    continue
                if self.body:
                    require_crc(self.path, *self.body)
                else:
                    for _ in self._batches(group, new, coded=new):
                        pass
                self._sound.update((group, name) for name in (self.types if self.body else new))

    def runs(self, key: Sequence[str], others: Sequence[str], start: int, stop: int) -> Runs | None:
        """Some rows as runs of one key, if the file's codes give them. pyarrow reads them alone."""
        if (
            not (key and start < stop and self.format == "parquet" and self.suits_polars)
            or (self.body and isinstance(self.path, Url))
            or not all(_PLAIN_TYPE.fullmatch(str(self.types[name])) for name in (*key, *others))
        ):
            return None
        if self.body:
            self.require_sound(key, start, stop - start)
        with reading(str(self.path)):
            if not (file := _by_row_groups(self) if self.body else self):
                return None
            pieces = []
            for group in file._groups(start, stop - start):
                first, end = file.starts[group : group + 2]
                if first == end:
                    continue
                with _LOCKS[hash((self.path, group)) % len(_LOCKS)]:
                    if not (found := _group_runs(file, group, (*key,), (*others,))):
                        return None
                pieces.append(found.slice(max(start - first, 0), min(stop, end) - first))
        return joined(pieces)

    def _groups(self, start: int, length: int) -> range:
        first = bisect_right(self.starts, start) - 1
        return range(first, bisect_right(self.starts, start + length - 1) if length else first)

    def _batches(
        self, group: int, columns: Sequence[str], *, coded: Sequence[str] = ()
    ) -> Iterator[pa.RecordBatch]:
        """The text of `coded` columns stays in its dictionary, which is several times as fast."""
        left = self.starts[group + 1] - self.starts[group]
        with _arrow_file(self.path) as source:
            if self.format == "parquet":
                kept = _dictionary_columns(self, group, coded)
                reader = _parquet(source, metadata=_footer(self), read_dictionary=kept)
                batches = reader.iter_batches(_BATCH_ROWS, [group], [*columns], use_threads=False)
            else:
                batches = [pa.ipc.open_file(source).get_batch(group)]
            for batch in batches:
                batch = batch.select(columns)
                batch.validate(full=True)
                left -= batch.num_rows
                yield batch
        if left:
            raise pa.ArrowInvalid("a row group has another number of rows than its footer says")

    def _scan_by_arrow(self, columns: Sequence[str], start: int, length: int) -> pl.LazyFrame:
        from polars.io.plugins import register_io_source

        def frames(
            chosen: list[str] | None, predicate: pl.Expr | None, n_rows: int | None, _: int | None
        ) -> Iterator[pl.DataFrame]:
            stop = start + (length if n_rows is None else min(n_rows, length))
            for group in self._groups(start, stop - start):
                row = self.starts[group]
                for batch in self._batches(group, chosen or columns):
                    first, row = row, row + batch.num_rows
                    if row > start:
                        rows = arrow_frame(batch[max(start - first, 0) : stop - first])
                        yield rows if predicate is None else rows.filter(predicate)
                    if row >= stop:
                        return

        if not isinstance(self.path, Url):  # It would be fetched twice.
            self.require_sound(columns, start, length)
        types: Any = {column: self.types[column] for column in columns}
        return register_io_source(frames, schema=pl.Schema(types))


def open_file(path: Path) -> TableFile:
    """Read a Parquet file's footer, or the sizes of an Arrow file's batches."""
    with reading(str(path)):
        form = file_format(path)
        if form not in ("parquet", "ipc"):
            raise InputError(
                f"{path} is {'not' if path.stat().st_size else 'empty, and so not'} a Parquet or "
                "Arrow file. For other formats, use flowbatch import."
            )
        if form == "parquet" and (body := sealed_body(path)):
            return _open_by_polars(path, body)
        with _arrow_file(path) as source:
            if form == "ipc":
                reader = pa.ipc.open_file(source)
                sizes = [reader.get_batch(i).num_rows for i in range(reader.num_record_batches)]
                schema, is_usual = reader.schema, True
            else:
                try:
                    reader = _parquet(source)
                except pa.ArrowNotImplementedError as error:
                    if "more than 64 bits" not in str(error):  # Only Polars has such integers.
                        raise
                    return _open_by_polars(path, (0, 0))
                schema, (sizes, is_usual) = reader.schema_arrow, _row_groups(reader)
        types = arrow_types(schema)
    is_usual = is_usual and len(types) == len(schema) and all(map(_is_usual, schema.types))
    return TableFile(path, form, types, [0, *accumulate(sizes)], is_usual)


def file_format(file: Path) -> Format | None:
    """The format that a file's first bytes claim, if it is one for tables."""
    with file.open("rb", 0 if isinstance(file, Url) else -1) as stream:
        return _MAGIC.get(stream.read(4))


def parquet_bytes(frame: pl.DataFrame) -> memoryview:
    """A sealed part's content. Python writes it, as Polars hides the cause of a failed write."""
    buffer, metadata = io.BytesIO(), {"flowbatch": BLANK_SEAL.decode()}
    frame.write_parquet(buffer, compression="snappy", row_group_size=1 << 17, metadata=metadata)
    return sealed(buffer.getbuffer())


def arrow_types(schema: pa.Schema) -> Types:
    """The types of an Arrow schema's columns."""
    counts = Counter(schema.names)
    usual = [each for each in schema if counts[each.name] == 1 and _is_usual(each.type)]
    known = pl.Schema(pa.schema([each.remove_metadata() for each in usual]))
    types: Types = {}
    for each in schema:
        if counts[each.name] > 1:
            types[each.name] = TWO_COLUMNS
        elif each.name not in known and _is_bytes_or_text(each.type):
            storage = getattr(each.type, "storage_type", each.type)
            types[each.name] = pl.Binary() if "binary" in str(storage) else pl.String()
        else:
            types[each.name] = known.get(each.name, str(each.type))
    return types


def arrow_frame(rows: pa.Table | pa.RecordBatch) -> pl.DataFrame:
    """Arrow columns that `arrow_types` gives a type, in Polars."""
    fields = [pa.field(f.name, getattr(f.type, "storage_type", f.type)) for f in rows.schema]
    if any(hasattr(kind, "storage_type") for kind in rows.schema.types):
        rows = rows.cast(pa.schema(fields))
    return pl.DataFrame(rows) if fields else pl.DataFrame()


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn a failure to read into one line that names what was being read."""
    damage = (pl.exceptions.ComputeError, pl.exceptions.PanicException, pa.ArrowException)
    try:
        yield
    except (OSError, UnicodeError, pl.exceptions.PolarsError, *damage) as error:
        cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        # pyarrow reports bytes that it cannot decode as an OSError without a number.
        damaged = isinstance(error, damage) or (type(error) is OSError and error.errno is None)
        advice = f" {_DAMAGED}" if damaged else ""
        raise InputError(f"cannot read {label}: {cause.rstrip('.')}.{advice}") from error


def _arrow_file(path: Path) -> pa.NativeFile:
    if isinstance(path, Url):
        return pa.PythonFile(path.open("rb", 0), "r")
    return pa.OSFile(os.fsencode(path))


def _fetched_rows(
    url: Url, body: tuple[int, int], columns: list[str], start: int, length: int
) -> pl.DataFrame:
    with _LOCKS[hash(url) % len(_LOCKS)], reading(str(url)):
        rows = pl.scan_parquet(_fetched(url, *body))
    return rows.slice(start, length).select(pl.selectors.by_name(columns)).collect()


@lru_cache(maxsize=4)
def _fetched(url: Url, size: int, crc: int) -> bytes:
    """A sealed part, which is of bounded size. The next partitions mostly need the same ones."""
    content = url.read_bytes()
    if zlib.crc32(memoryview(content)[:size]) != crc:
        raise pa.ArrowInvalid("its rows do not match their checksum")
    return content


def _parquet(source: pa.NativeFile, **options: Any) -> Any:
    from pyarrow.parquet import ParquetFile

    return ParquetFile(
        source, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True, **options
    )


@lru_cache(maxsize=4)
def _footer(file: TableFile) -> Any:
    with _arrow_file(file.path) as source:
        return _parquet(source).metadata


@lru_cache(maxsize=4)
def _by_row_groups(sealed: TableFile) -> TableFile | None:
    """The file as pyarrow sees it; None if only Polars knows its types."""
    with suppress(pa.ArrowNotImplementedError), _arrow_file(sealed.path) as source:
        sizes, _ = _row_groups(_parquet(source))
        return replace(sealed, starts=[0, *accumulate(sizes)])
    return None


@lru_cache(maxsize=3)
def _group_runs(
    file: TableFile, group: int, key: Sequence[str], others: Sequence[str]
) -> Runs | None:
    """A row group is decoded whole. The next partition mostly needs the same one."""
    texts = [name for name in key if file.types[name] == pl.String]
    is_large = file.starts[group + 1] - file.starts[group] > _MOST_RUN_ROWS
    if is_large or len(_dictionary_columns(file, group, texts)) < len(texts):
        return None
    batches = file._batches(group, [*key, *others], coded=texts)
    pieces: list[Any] = [coded_runs(batch, key, others) for batch in batches if batch.num_rows]
    return joined(pieces) if all(pieces) else None


def _dictionary_columns(file: TableFile, group: int, columns: Sequence[str]) -> list[str]:
    """Those of the columns that hold text in a dictionary. With deltas, pyarrow cannot keep one."""
    footer = _footer(file)
    names = [footer.schema.column(index).path for index in range(footer.num_columns)]
    stored = footer.row_group(group)
    chunks = {name: stored.column(index) for index, name in enumerate(names) if name in columns}
    return [
        name
        for name, chunk in chunks.items()
        if chunk.physical_type == "BYTE_ARRAY"
        and chunk.has_dictionary_page
        and not any("DELTA" in encoding for encoding in chunk.encodings)
    ]


def _row_groups(reader: Any) -> tuple[list[int], bool]:
    """The row groups' sizes, and whether Polars knows all of the file's logical types."""
    footer = reader.metadata
    sizes = [footer.row_group(index).num_rows for index in range(footer.num_row_groups)]
    if sum(sizes) != footer.num_rows or min(sizes, default=0) < 0:
        raise pa.ArrowInvalid("its footer gives two different numbers of rows")
    return sizes, not re.search(r"\((Variant|Geometry|Geography|Undefined)", str(reader.schema))


def _open_by_polars(path: Path, body: tuple[int, int]) -> TableFile:
    source: Path | bytes = path
    if isinstance(path, Url):
        with path.open("rb") as stream:
            stream.seek(body[0])
            source = b"PAR1" * bool(body[0]) + stream.read()  # The footer is enough.
    rows = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    starts = [0, rows.select(pl.len()).collect().item()]
    return TableFile(path, "parquet", dict(rows.collect_schema()), starts, body=body)


def _is_usual(kind: pa.DataType) -> bool:
    """Whether Polars is known to take this type."""
    if hasattr(kind, "storage_type"):
        return False
    if pa.types.is_dictionary(kind):
        return _is_usual(kind.value_type)
    name = re.split(r"[<([]", str(kind))[0]
    if name in ("list", "large_list", "fixed_size_list", "struct", "map"):
        return all(_is_usual(kind.field(index).type) for index in range(kind.num_fields))
    if name == "timestamp":
        return kind.tz in (None, "UTC") or kind.tz in _time_zones()
    return bool(
        re.fullmatch(
            r"u?int\d+|(half)?float|double|decimal128|bool|null|date\d+|time\d+|duration"
            r"|(large_)?(string|binary)(_view)?",
            name,
        )
    )


@cache
def _time_zones() -> set[str]:
    from zoneinfo import available_timezones

    return {zone for zone in available_timezones() if "/" in zone}


def _is_bytes_or_text(kind: pa.DataType) -> bool:
    """As a UUID is, which may be a gene's id."""
    return bool(re.match("fixed_size_binary|string", str(getattr(kind, "storage_type", kind))))
