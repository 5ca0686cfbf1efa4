"""A sample's file, opened as a stream of alignments: whole, or from a place in its index."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from flowbatch.errors import InputError
from flowbatch.formats.report import Report
from flowbatch.kernels.arrays import HUGE
from flowbatch.reads.axis import Axis
from flowbatch.reads.sources.bam import Bam
from flowbatch.reads.sources.htslib import as_bam
from flowbatch.reads.sources.index import BLOCK_SHIFT, Index, index_file, read_index
from flowbatch.reads.sources.inputs import Form, Input, Replay
from flowbatch.tables.stores import Url

_MAX_CRAM_REST = 4096
"""The most bytes in the head of a CRAM's last container, with the marker of the file's end."""


@dataclass(frozen=True)
class AlignmentFile:
    """BAM, SAM or CRAM."""

    source: Input
    fasta: Path | None
    """A CRAM's reference."""
    scratch: Path

    @contextmanager
    def open(
        self, report: Report, threads: int, head: bytes = b"", start: int = 0
    ) -> Iterator[Bam]:
        """The whole file, or a CRAM's `head` and its containers from a byte on."""
        with ExitStack() as stack:
            stream: io.BufferedIOBase = stack.enter_context(self.source.open())
            if head:
                stream.seek(start)
                stream = io.BufferedReader(Replay(head, stream, is_own=False))
            if self.source.form is not Form.BAM:
                converted = as_bam(self.source, stream, self.fasta, self.scratch, threads)
                stream = stack.enter_context(converted)
            yield Bam(self.source.path, stream, report, threads)

    def find_index(self, report: Report) -> Index | None:
        """Its index, unless that is missing, or can be seen at once to be of another file."""
        source, is_cram = self.source, self.source.form is Form.CRAM
        has_blocks = not source.pipe and (is_cram or source.form is Form.BAM)
        if not has_blocks or not (file := index_file(source.path, is_cram)):
            return None
        # A store's times are those of the uploads, of which the index's mostly ends first.
        is_dated = not isinstance(file, Url)
        if is_dated and int(file.stat().st_mtime) < int(source.path.stat().st_mtime):
            return ignore_index(source, "is older than it", report)
        try:
            index = read_index(file)
            fits = self._ends_as_cram(index) if is_cram else self._ends_as_bam(index)
        except (ValueError, InputError):
            fits = False
        if not fits:
            return ignore_index(source, "does not fit it", report)
        return index if len(index.offset) else None

    def _ends_as_cram(self, index: Index) -> bool:
        with self.source.open() as stream:
            stream.seek(start := index.last >> BLOCK_SHIFT)
            end = start + int.from_bytes(stream.read(4), "little")
            return 0 < stream.seek(0, io.SEEK_END) - end < _MAX_CRAM_REST or not start

    def _ends_as_bam(self, index: Index) -> bool:
        with self.open(Report(), 1) as bam:
            if index.n_chroms != len(bam.axis.names):
                return False
            if index.last == self.source.size << BLOCK_SHIFT:
                return True
            if index.last:
                bam.seek(index.last)
            return bam.next_position() == HUGE

    def fetch(
        self, axis: Axis, index: Index, start: int, report: Report, threads: int, stack: ExitStack
    ) -> Bam:
        """The file from just before the alignments that reach a position, while `stack` lasts."""
        offset, head = index.before(start), b""
        if offset and self.source.form is Form.BAM:
            stream = stack.enter_context(self.source.open())
            bam = Bam(self.source.path, stream, report, threads, axis=axis)
            bam.seek(offset)
        else:
            if offset:
                with self.source.open() as stream:
                    head = stream.read(index.offset[0] >> BLOCK_SHIFT)
            bam = stack.enter_context(
                self.open(report, threads, head, (offset or 0) >> BLOCK_SHIFT)
            )
        if offset and bam.next_position() >= start:
            raise InputError(f"{self.source.path}: its index points past {axis.place(start)}.")
        return bam


def ignore_index(source: Input, cause: str, report: Report) -> Index | None:
    """Say that a file is read without its index."""
    report.notice(
        f"{source.path}: its index {cause}, so the file was read from start to end. "
        "Run samtools index again."
    )
    return None
