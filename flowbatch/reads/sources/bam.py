"""BAM: blocks inflated on all cores, and their records walked by a kernel."""

import re
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from io import BufferedIOBase
from itertools import chain, count, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowbatch.errors import InputError
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads import records
from flowbatch.kernels.reads.bgzf import MAX_BLOCK, Bytes, find_blocks
from flowbatch.kernels.reads.inflating import inflate_blocks, new_decompressor
from flowbatch.kernels.reads.layout import CHROM_SHIFT, N_COLUMNS, Alignments
from flowbatch.reads.axis import MAX_CHROMS, Axis, aliases_in
from flowbatch.reads.labels import Labeller, Texts
from flowbatch.tables.threads import ordered_map

CHUNK = 1 << 21
"""About how many bytes one thread inflates at a time."""
MAX_HEADER = 1 << 30

_NAMED = 300
"""So many of a record's first bytes hold its name."""
_ROOM = 1 << 12
"""So many bytes are kept free before a chunk, for the record that the chunk before has begun."""
_MAX_THREADS = 8
_LEAD = 4
"""So many chunks keep a thread busy while the reader joins a batch."""
_REASONS = {
    records.UNMAPPED: "unmapped records",
    records.SECONDARY: "secondary alignments",
    records.SUPPLEMENTARY: "supplementary alignments",
    records.FAILED: "records that failed quality control",
    records.DUPLICATE: "records marked as duplicates",
    records.EMPTY: "records without an aligned base",
    records.TOO_LONG: f"alignments with a gap or block of over {records.MAX_INTRON:,} bases",
}
_CLUSTER = re.compile(rb"(^|[^A-Za-z])transcript/\d+|/f\d+p\d+/\d+|^PB\.\d+\.\d+")
"""How Iso-Seq's tools name the one record that stands for all reads of an isoform."""
_CUT_SHORT = "the file is cut short. Copy or write it again."


class _Rest(NamedTuple):
    """What one chunk leaves to the next."""

    data: Bytes
    """The beginning of a record."""
    last: int
    """The position of the last mapped record, or -1."""


class _Blocks(NamedTuple):
    """Compressed blocks: where each begins and the last ends, and the bytes that they hold."""

    data: Bytes
    offsets: Ints
    size: int


_NO_BLOCKS = _Blocks(np.empty(0, np.uint8), np.zeros(1, np.int64), 0)


class _Chunk(NamedTuple):
    """One thread's work."""

    blocks: _Blocks
    before: Future[_Rest]
    after: Future[_Rest]


class Bam:
    """A BAM stream, which is read once. Opening it reads the header."""

    def __init__(
        self,
        path: Path,
        stream: BufferedIOBase,
        report: Report,
        workers: int,
        wanted: records.Wanted = records.Wanted(),  # noqa: B008
        axis: Axis | None = None,
    ) -> None:
        """With an `axis` the header is not read, and `seek` must say where to begin."""
        self.path, self._stream, self._report, self.wanted = path, stream, report, wanted
        self._groups, self._workers = self._blocks(), min(workers, _MAX_THREADS)
        self._data, self._at = bytearray(), 0
        self.note: Callable[[Ints], None] | None = None
        """Takes the ledger's entries for the mapped records that are left out."""
        self.labeller: Labeller | None = None
        self.axis = axis or self._read_header()

    def seek(self, offset: int) -> None:
        """Go to an offset that an index gives."""
        block, within = divmod(offset, MAX_BLOCK)
        self._stream.seek(block)
        self._groups, self._data, self._at = self._blocks(), bytearray(), 0
        self._take(within)

    def next_position(self) -> int:
        """The position of the record that comes next, or `HUGE` at the end of those with one."""
        if not self._has(1):
            return HUGE
        record = self._take(12)
        self._at -= len(record)
        if not 0 < int.from_bytes(record[:4], "little") <= records.MAX_RECORD:
            raise self._error("the file is damaged.")
        return _position(record) if record[4:8] != b"\xff" * 4 else HUGE

    def __iter__(self) -> Iterator[Alignments]:
        """The alignments that count, a few thousand at a time. The others go to the report."""
        if self._has(40) and _CLUSTER.search(_raw_name(self._data[self._at : self._at + _NAMED])):
            self._report.notice(
                f"Warning: {self.path} holds clustered Iso-Seq, with one record for each isoform. "
                "Their read counts are not used: each counts as one read, and many isoforms will "
                "be too weak to report. Align the unclustered (FLNC) reads instead."
            )
        rest: Future[_Rest] = Future()
        rest.set_result(_Rest(np.array(self._data[self._at :], np.uint8), -1))

        def chunks() -> Iterator[_Chunk]:
            nonlocal rest
            for blocks in chain([_NO_BLOCKS], self._groups):
                before, rest = rest, Future()
                yield _Chunk(blocks, before, rest)

        for found, entries, skipped, texts in ordered_map(
            self._read, chunks(), self._workers, _LEAD
        ):
            if self.labeller and texts:
                self.labeller.keep(texts)
            for reason, size, name in skipped:
                self._report.skip(reason, size, name)
            if self.note and len(entries):
                self.note(entries)
            if len(found.rows):
                yield found
        if len(rest.result().data):
            raise self._error(_CUT_SHORT)

    def _read(
        self, chunk: _Chunk
    ) -> tuple[Alignments, Ints, list[tuple[str, int, str]], Texts | None]:
        """Only the quick walk that finds the last record waits for the chunk before."""
        try:
            data, rest = self._inflate(chunk.blocks, _ROOM), chunk.before.result()
            if len(rest.data) > _ROOM:
                data = np.concatenate([rest.data, data[_ROOM:]])
            else:
                data = data[_ROOM - len(rest.data) :]
                data[: len(rest.data)] = rest.data
            fate, end, n_rows, n_blocks, last = records.find_records(
                data, len(self.axis.names), rest.last
            )
            if fate != records.USED:
                raise self._fault(fate, _head(data, end), last)
        except BaseException as error:
            chunk.after.set_exception(error)
            raise
        chunk.after.set_result(_Rest(data[end:].copy(), last))
        width = self.labeller.n_columns if self.labeller else N_COLUMNS
        room = Alignments(np.empty((n_rows, width), np.int64), np.empty((n_blocks, 3), np.int64))
        left_out = np.zeros((records.N_REASONS, 2), np.int64)
        entries = np.empty(n_rows, np.int64)
        at, n_rows, n_blocks, n_entries = records.read_records(
            data[:end], self.wanted, room, left_out, entries
        )
        if at < end:
            raise self._fault(records.DAMAGED, _head(data, at), _position(_head(data, at)))
        skipped = [
            (_REASONS[reason], size, _name(_head(data, first)))
            for reason, (size, first) in enumerate(left_out.tolist())
            if size
        ]
        return (
            Alignments(room.rows[:n_rows], room.blocks[:n_blocks]),
            entries[:n_entries].copy(),
            skipped,
            self.labeller.read(data[:end], room.rows[:n_rows]) if self.labeller else None,
        )

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def _fault(self, fate: int, record: bytearray, last: int) -> InputError:
        where = f"after {self.axis.place(last)}" if last >= 0 else "at the start"
        if fate == records.UNSORTED:
            return self._error(
                f"it is not sorted by position: {_name(record)} at "
                f"{self.axis.place(_position(record))} comes {where}. Sort it with samtools sort."
            )
        if fate == records.TOO_LARGE:
            limit = f"the limit, {records.MAX_RECORD >> 20} MiB"
            return self._error(f"the record {where} is damaged, or larger than {limit}.")
        where = f"at or {where}" if last >= 0 else where
        return self._error(f"the record {_name(record)} {where} is damaged.")

    def _blocks(self) -> Iterator[_Blocks]:
        """The compressed blocks, in groups."""
        rest, is_whole = b"", False
        for n_read in count():
            step = CHUNK >> max(2 - n_read, 0)  # Little is read past the end of a small region.
            data = np.empty(len(rest) + 2 * step, np.uint8)
            view = data.data
            view[: len(rest)] = rest
            if not (size := self._stream.readinto(view[len(rest) :])):
                break
            is_sound, offsets, sizes = find_blocks(data[: len(rest) + size])
            if not is_sound:
                raise self._error("the file is damaged: a block is not framed as those of BAM are.")
            group = np.cumsum(np.maximum(sizes, 1024)) // step
            firsts = np.flatnonzero(np.diff(group, prepend=-1)).tolist()
            for first, end in pairwise([*firsts, len(sizes)]):
                yield _Blocks(data, offsets[first : end + 1], int(sizes[first:end].sum()))
            rest = bytes(view[offsets[-1] : len(rest) + size])
            is_whole = not (rest or sizes[-1])  # The last block of a whole file is empty.
        if not is_whole:
            raise self._error(_CUT_SHORT)

    def _inflate(self, blocks: _Blocks, room: int = 0) -> Bytes:
        """Their bytes, after so much room."""
        data = np.empty(room + blocks.size, np.uint8)
        with new_decompressor() as decompressor:
            if not inflate_blocks(decompressor, blocks.data, blocks.offsets, data[room:]):
                raise self._error("the file is damaged: a block fails its checksum.")
        return data

    def _read_header(self) -> Axis:
        if self._take(4) != b"BAM\1":
            raise self._error("this is not BAM.")
        text = bytes(self._take(self._size(MAX_HEADER)))
        names, lengths = [], []
        for _ in range(self._size(MAX_CHROMS)):
            names.append(self._take(self._size(MAX_BLOCK))[:-1].decode(errors="replace"))
            lengths.append(self._size(1 << 32))
        for name, n_times in Counter(names).most_common(1):
            if n_times > 1:
                raise self._error(f"the header names the contig {quoted(name)} {n_times} times.")
        return Axis(self.path, names, lengths, aliases_in(text, names))

    def _size(self, limit: int) -> int:
        size = int.from_bytes(self._take(4), "little")
        if size > limit:
            raise self._error(f"the header is damaged, or has a size past the limit, {limit:,}.")
        return size

    def _has(self, size: int) -> bool:
        while len(self._data) < self._at + size and (blocks := next(self._groups, None)):
            self._data += self._inflate(blocks).data
        return len(self._data) >= self._at + size

    def _take(self, size: int) -> bytearray:
        if not self._has(size):
            raise self._error(_CUT_SHORT)
        self._at += size
        return self._data[self._at - size : self._at]


def _head(data: Bytes, at: int) -> bytearray:
    return bytearray(data[at : at + _NAMED].data)


def _position(record: bytearray) -> int:
    chrom, base = struct.unpack_from("<ii", record, 4)
    return (chrom << CHROM_SHIFT) + base


def _raw_name(record: bytearray) -> bytearray:
    return record[36:].partition(b"\0")[0]


def _name(record: bytearray) -> str:
    return quoted(_raw_name(record).decode(errors="replace"))
