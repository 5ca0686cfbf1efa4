"""Sorting rows into buckets on disk, in bounded memory."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from flowbatch.tables.folder import writing
from flowbatch.tables.threads import ordered_map

FAN_OUT = 128
"""The most buckets filled in one pass. More would make each write too small."""

_BUCKET = "__bucket"


@dataclass(frozen=True)
class Bucket:
    """A file of blocks, each an Arrow stream after its length. It need not exist if it is empty."""

    file: Path
    schema: pl.Schema
    n_rows: int

    @property
    def label(self) -> str:
        """How a message names it."""
        return "the input"

    def blocks(self) -> Iterator[pl.DataFrame]:
        """The rows, as they were added."""
        if self.n_rows:
            with self.file.open("rb") as stream:
                while length := int.from_bytes(stream.read(8)):
                    yield pl.read_ipc_stream(stream.read(length))

    def read(self) -> pl.DataFrame:
        """All rows."""
        return pl.concat([pl.DataFrame(schema=self.schema), *self.blocks()], rechunk=True)


@dataclass(frozen=True)
class Spill:
    """Where and how rows are sorted into buckets."""

    folder: Path
    n_buckets: int
    chunk_rows: int
    """About how many rows each worker holds at a time."""
    workers: int

    def sort(
        self, name: str, frames: Iterable[pl.DataFrame], schema: pl.Schema, hashed: pl.Expr
    ) -> list[Bucket]:
        """Put each row in the bucket that its hash chooses, keeping the rows' order."""
        bucket = (hashed % self.n_buckets).cast(pl.Int64)
        with writing(self.folder):
            return list(self._split(name, frames, schema, bucket, range(self.n_buckets)))

    def _split(
        self,
        name: str,
        frames: Iterable[pl.DataFrame],
        schema: pl.Schema,
        bucket: pl.Expr,
        wanted: range,
    ) -> Iterator[Bucket]:
        width = 1
        while width * FAN_OUT < len(wanted):
            width *= 4
        groups = [wanted[start : start + width] for start in range(0, len(wanted), width)]
        files = [self.folder / f"{name}-{group.start}-{width}.spill" for group in groups]
        sizes = [0] * len(groups)
        group_of = ((bucket - wanted.start) // width).alias(_BUCKET)
        chunks = _at_least(frames, self.chunk_rows)
        for blocks in ordered_map(lambda rows: _encode(rows, group_of), chunks, self.workers):
            for index, n_rows, content in blocks:
                sizes[index] += n_rows
                with files[index].open("ab") as stream:
                    stream.writelines([len(content).to_bytes(8), content])
        for group, file, size in zip(groups, files, sizes, strict=True):
            filled = Bucket(file, schema, size)
            if width == 1:
                yield filled
            else:
                yield from self._split(name, filled.blocks(), schema, bucket, group)
                file.unlink(missing_ok=True)


def _at_least(frames: Iterable[pl.DataFrame], n_rows: int) -> Iterator[pl.DataFrame]:
    """Join small frames."""
    held: list[pl.DataFrame] = []
    size = 0
    for frame in frames:
        held.append(frame)
        size += frame.height
        if size >= n_rows:
            yield pl.concat(held)
            held, size = [], 0
    if size:
        yield pl.concat(held)


def _encode(rows: pl.DataFrame, group_of: pl.Expr) -> list[tuple[int, int, bytes]]:
    groups = rows.with_columns(group_of).partition_by(_BUCKET, include_key=False, as_dict=True)
    blocks = []
    for (index,), group in groups.items():
        buffer = io.BytesIO()
        group.write_ipc_stream(buffer, compression="lz4")
        blocks.append((index, group.height, buffer.getvalue()))
    return blocks
