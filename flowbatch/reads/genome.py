"""The bases at splice sites, from a FASTA file that is never held in memory."""

import gzip
import shutil
import zlib
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from flowbatch.errors import InputError
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.kernels.jit import Floats, Ints, Mask
from flowbatch.kernels.reads.bases import Letters, spell_spans
from flowbatch.kernels.reads.layout import CHROM_SHIFT, MINUS, PLUS
from flowbatch.reads.axis import BASE_MASK, Axis
from flowbatch.tables.files import reading
from flowbatch.tables.stores import Url

MOTIFS = {PLUS: (b"GTAG", b"GCAG", b"ATAC"), MINUS: (b"CTAC", b"CTGC", b"GTAT")}
"""The first and last two bases of canonical introns, the commonest first."""
PRIMER = 20
"""The bases past a 3' end in which SQANTI3 looks for a run of A."""
REPEAT, BEFORE_SITE, PAST_SITE = 8, 11, 1
"""The bases of a direct repeat, and those around each splice site in which SQANTI3 looks for it."""


class Fasta:
    """A FASTA file and its index, in the scratch folder: nothing is written beside the user's."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path, self.plain = path, scratch / "genome.fa"
        index, own_index = scratch / "genome.fa.fai", path.parent / f"{path.name}.fai"
        with reading(str(path)), path.open("rb") as stream:
            is_packed = stream.peek(2).startswith(b"\x1f\x8b")
            if is_packed or isinstance(path, Url) or not path.is_file():
                try:
                    with self.plain.open("wb") as target, gzip.open(stream) as unpacked:
                        shutil.copyfileobj(unpacked if is_packed else stream, target)
                except (EOFError, zlib.error, gzip.BadGzipFile):
                    raise InputError(f"{path}: the file is truncated or damaged.") from None
            else:
                self.plain.symlink_to(path.absolute())
            if own_index.is_file() and own_index.stat().st_mtime >= path.stat().st_mtime:
                index.write_bytes(own_index.read_bytes())
        if not index.exists() or not self._read_index(index):
            self._write_index()
            self._read_index(index)

    def _write_index(self) -> None:
        import pysam

        try:
            pysam.faidx(str(self.plain))  # type: ignore[attr-defined]
        except pysam.SamtoolsError:
            raise InputError(
                f"{self.path}: this is not FASTA, or the lines of a sequence differ in length."
            ) from None

    def _read_index(self, index: Path) -> bool:
        """Read each sequence's length, offset, and bases and bytes in a line, if they fit."""
        try:
            rows = [line.split("\t") for line in index.read_text(errors="replace").splitlines()]
            self.names = [row[0] for row in rows]
            self.layout = np.array([row[1:5] for row in rows], np.int64).reshape(len(rows), 4)
        except (ValueError, OverflowError):
            return False
        length, offset, n_bases, n_bytes = self.layout.T
        last = offset + (length - 1) // np.maximum(n_bases, 1) * n_bytes
        return bool(rows) and self.layout.min() >= 0 and last.max() < self.plain.stat().st_size


class Genome:
    """A FASTA file on the axis of one file of alignments."""

    def __init__(self, fasta: Fasta, axis: Axis, report: Report) -> None:
        self._file = fasta.plain
        self._layout = np.zeros((len(axis.names), 4), np.int64)
        rows = dict(zip(fasta.names, fasta.layout, strict=True))
        matched = axis.match(fasta.path, rows, report)
        for name, number in matched.items():
            self._layout[number] = rows[name]
            if axis.lengths and axis.lengths[number] != rows[name][0]:
                report.notice(
                    f"{quoted(name)} has {rows[name][0]:,} bases in {fasta.path}, and "
                    f"{axis.lengths[number]:,} in {axis.path}. Check that the assembly is the same."
                )
                axis = Axis(axis.path, axis.names)
        if len(matched) < len(axis.names):
            report.notice(
                f"{fasta.path} lacks {len(axis.names) - len(matched):,} of the chromosomes of "
                f"{axis.path}. Junctions there have no known motif."
            )

    def pairs(self, position: Ints) -> Ints:
        """The two bases from each position, as a number that `code` gives; 0 if not known."""
        one, two = self.bases(np.stack([position, position + 1]))
        return np.where((one > 0) & (two > 0), one << 8 | two, 0)

    def motifs(self, start: Ints, end: Ints) -> tuple[Ints, Ints]:
        """Each intron's strand by its motif, or 0, and 1 if it is canonical, 0 if not, or -1."""
        left, right = self.pairs(start), self.pairs(end - 2)
        strand = np.zeros(len(start), np.int64)
        for sign, motifs in MOTIFS.items():
            strand[np.isin(left << 16 | right, [code(motif) for motif in motifs])] = sign
        return strand, np.where((left > 0) & (right > 0), strand > 0, -1)

    def a_beyond(self, start: Ints, end: Ints, strand: Ints) -> Floats:
        """The share of A in the bases that follow each span on its strand; NaN if not known."""
        steps, is_minus = np.arange(PRIMER), (strand == MINUS)[:, None]
        position = np.where(is_minus, start[:, None] - 1 - steps, end[:, None] + steps)
        is_inside = position >> CHROM_SHIFT == start[:, None] >> CHROM_SHIFT
        letters = self.bases(position) * is_inside
        share = (letters == np.where(is_minus, ord("T"), ord("A"))).sum(axis=1) / PRIMER
        return np.where((strand > 0) & letters.any(axis=1), share, np.nan)

    def has_repeat(self, start: Ints, end: Ints, strand: Ints) -> Mask:
        """Whether each intron ends as the exon before it does. Without a strand, on either one."""
        found, steps = np.zeros(len(start), bool), np.arange(-BEFORE_SITE, PAST_SITE)
        for other, window in ((MINUS, steps), (PLUS, -1 - steps)):
            rows = np.flatnonzero(strand != other)
            position = np.stack([start[rows], end[rows]])[..., None] + window
            is_inside = position >> CHROM_SHIFT == start[rows, None] >> CHROM_SHIFT
            letters = sliding_window_view(self.bases(position) * is_inside, REPEAT, axis=2)
            one, two = (letters @ (1 << 7 * np.arange(REPEAT))) * letters.all(axis=3)
            found[rows] |= ((one[:, :, None] == two[:, None]) & (two[:, None] > 0)).any(axis=(1, 2))
        return found

    def spelled(self, start: Ints, end: Ints, strand: Ints) -> pl.Series:
        """The bases of each span from 5' to 3'. Null if its strand or chromosome is unknown."""
        layout, is_minus = self._layout[start >> CHROM_SHIFT], 1 * (strand == MINUS)
        is_known = (strand > 0) & (layout[:, 0] > 0)
        offsets = np.append(0, np.cumsum((end - start) * is_known))
        letters = spell_spans(self.letters().file, layout, start & BASE_MASK, offsets, is_minus)
        bases = pa.LargeStringArray.from_buffers(len(start), *map(pa.py_buffer, (offsets, letters)))
        return pl.Series("bases", bases).scatter(np.flatnonzero(~is_known), None)

    def letters(self) -> Letters:
        """The file is mapped anew each time, so that the pages that were read do not stay."""
        return Letters(np.asarray(np.memmap(self._file, np.uint8, "r")), self._layout)

    def bases(self, position: Ints) -> Ints:
        """The capital letter at each position, or 0 if it is not known."""
        chrom, base = np.maximum(position, 0) >> CHROM_SHIFT, position & BASE_MASK
        length, offset, n_bases, n_bytes = np.moveaxis(self._layout[chrom], -1, 0)
        line, column = np.divmod(base, np.maximum(n_bases, 1))
        data = self.letters().file
        at = np.minimum(offset + line * n_bytes + column, len(data) - 1)
        letters = np.asarray(data[at], np.int64) & ~0x20
        return np.where((base < length) & (letters != ord("N")), letters, 0)


def code(bases: bytes) -> int:
    """Bases as one number."""
    return int.from_bytes(bases, "big")
