"""BAM: blocks inflated on all cores, and their records walked by a kernel."""

import struct
from collections import Counter
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

import deflate
import numpy as np

from flowbatch.errors import InputError
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.kernels.reads import records
from flowbatch.kernels.reads.layout import CHROM_SHIFT, Alignments
from flowbatch.reads.axis import MAX_CHROMS, Axis
from flowbatch.tables.threads import ordered_map

CHUNK = 2 << 20
"""About how many bytes one thread inflates at a time."""
MAX_HEADER = 1 << 30

_MAX_BLOCK = 1 << 16
_MAX_THREADS = 8
_REASONS = {
    records.UNMAPPED: "unmapped records",
    records.SECONDARY: "secondary alignments",
    records.SUPPLEMENTARY: "supplementary alignments",
    records.FAILED: "records that failed quality control",
    records.DUPLICATE: "records marked as duplicates",
    records.EMPTY: "records without an aligned base",
    records.TOO_LONG: f"alignments with a gap or block of over {records.MAX_INTRON:,} bases",
}
_CUT_SHORT = "the file is cut short. Copy or write it again."


class Bam:
    """A BAM stream, which is read once. Opening it reads the header."""

    def __init__(self, path: Path, stream: BufferedIOBase, report: Report, workers: int) -> None:
        self.path, self._stream, self._report = path, stream, report
        self._chunks = ordered_map(self._inflate, self._blocks(), min(workers, _MAX_THREADS))
        self._data = bytearray()
        self.axis = self._read_header()

    def __iter__(self) -> Iterator[Alignments]:
        """The alignments that count, a few thousand at a time. The others go to the report."""
        last, data = -1, self._data
        room = Alignments(np.empty((0, 6), np.int64), np.empty((0, 3), np.int64))
        while True:
            if len(room.blocks) <= len(data) // 8:
                shapes = (len(data) // 18 + 1, 6), (len(data) // 4 + 1, 3)
                room = Alignments(*(np.empty(shape, np.int64) for shape in shapes))
            left_out = np.zeros((records.N_REASONS, 2), np.int64)
            fate, at, n_rows, n_blocks, last = records.read_records(
                np.frombuffer(data, np.uint8), len(self.axis.names), last, room, left_out
            )
            if fate != records.USED:
                raise self._fault(fate, data[at:], last)
            for reason, (count, first) in enumerate(left_out.tolist()):
                self._report.skip(_REASONS[reason], count, _name(data[first : first + 300]))
            if n_rows:
                yield Alignments(room.rows[:n_rows].copy(), room.blocks[:n_blocks].copy())
            rest, chunk = data[at:], next(self._chunks, None)
            if chunk is None:
                break
            data = rest + chunk if rest else chunk
        if rest:
            raise self._error(_CUT_SHORT)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def _fault(self, fate: int, record: bytearray, last: int) -> InputError:
        where = f"after {self.axis.place(last)}" if last >= 0 else "at the start"
        if fate == records.UNSORTED:
            chrom, base = struct.unpack_from("<ii", record, 4)
            return self._error(
                f"it is not sorted by position: {_name(record)} at "
                f"{self.axis.place((chrom << CHROM_SHIFT) + base)} comes {where}. "
                "Sort it with samtools sort."
            )
        if fate == records.TOO_LARGE:
            limit = f"the limit, {records.MAX_RECORD >> 20} MiB"
            return self._error(f"the record {where} is damaged, or larger than {limit}.")
        return self._error(f"the record {_name(record)} at or {where} is damaged.")

    def _blocks(self) -> Iterator[list[memoryview]]:
        """The compressed blocks, in groups."""
        data, group, n_bytes, size = b"", [], 0, 1
        while more := self._stream.read(CHUNK // 4):
            data, at = data + more, 0
            view = memoryview(data)
            while (end := self._block_end(data, at)) <= len(data):
                size = int.from_bytes(data[end - 4 : end], "little")
                if size > _MAX_BLOCK:
                    raise self._error("the file is damaged: a block states an impossible size.")
                group.append(view[at:end])
                at, n_bytes = end, n_bytes + max(size, 1024)
                if n_bytes >= CHUNK:
                    yield group
                    group, n_bytes = [], 0
            data = data[at:]
        yield group
        if data or size:  # The last block of a whole file is empty.
            raise self._error(_CUT_SHORT)

    def _block_end(self, data: bytes, at: int) -> int:
        """Where a block ends, or a place past the data if that does not show yet."""
        field, end = at + 12, at + 12 + int.from_bytes(data[at + 10 : at + 12], "little")
        if end > len(data):
            return end
        while data[at : at + 4] == b"\x1f\x8b\x08\x04" and field + 6 <= end:
            name, size, value = struct.unpack_from("<2sHH", data, field)
            if name == b"BC" and size == 2 and at + value + 1 >= end + 10:
                return at + value + 1
            field += 4 + size
        raise self._error("the file is damaged: a block does not begin as those of BAM do.")

    def _inflate(self, blocks: list[memoryview]) -> bytearray:
        try:
            return bytearray().join(map(_inflate_block, blocks))
        except (deflate.DeflateError, ValueError):
            raise self._error("the file is damaged: a block fails its checksum.") from None

    def _read_header(self) -> Axis:
        self._at = 0
        if self._take(4) != b"BAM\1":
            raise self._error("this is not BAM.")
        self._take(self._size(MAX_HEADER))
        names, lengths = [], []
        for _ in range(self._size(MAX_CHROMS)):
            names.append(self._take(self._size(_MAX_BLOCK))[:-1].decode(errors="replace"))
            lengths.append(self._size(1 << 32))
        for name, count in Counter(names).most_common(1):
            if count > 1:
                raise self._error(f"the header names the contig {quoted(name)} {count} times.")
        del self._data[: self._at]
        return Axis(self.path, names, lengths)

    def _size(self, limit: int) -> int:
        size = int.from_bytes(self._take(4), "little")
        if size > limit:
            raise self._error(f"the header is damaged, or has a size past the limit, {limit:,}.")
        return size

    def _take(self, size: int) -> bytearray:
        while len(self._data) < self._at + size:
            if (chunk := next(self._chunks, None)) is None:
                raise self._error(_CUT_SHORT)
            self._data += chunk
        self._at += size
        return self._data[self._at - size : self._at]


def _inflate_block(block: memoryview) -> bytes | bytearray:
    if block[-4:] != bytes(4):
        return deflate.gzip_decompress(block)
    import zlib

    try:
        return zlib.decompress(block, 31)
    except zlib.error as error:
        raise ValueError from error


def _name(record: bytearray) -> str:
    return quoted(record[36:300].partition(b"\0")[0].decode(errors="replace"))
