"""Simulated alignments as BAM records, with bases, qualities and sequencing errors."""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.jit import Ints, hot, kernel

Bytes = NDArray[np.uint8]


class Field(IntEnum):
    """What is known of a record beside its blocks."""

    NAME = 0
    FLAG = 1
    MAPQ = 2
    MATE_CHROMOSOME = 3
    MATE_START = 4
    SPAN = 5
    LEFT_CLIP = 6
    RIGHT_CLIP = 7
    HITS = 8
    """`NH`, or 0 for neither it nor `HI`."""
    HIT = 9
    STRAND = 10
    """The character of `XS` or `ts`, or 0 for no such tag."""


class Instrument(NamedTuple):
    """How bases are read and reported."""

    error_rate: float
    insertions: float
    """The share of errors that are insertions."""
    deletions: float
    marks_mismatches: bool
    """Whether the CIGAR has `=` and `X` in place of `M`."""
    strand_tag: int
    """The tag's two letters, the first in the low byte."""
    qualities: Bytes
    """A run whose length is a power of two. Each read takes a stretch of it."""


LONGEST_DELETION = 4
"""A wider gap between two blocks is an intron."""
BYTES_PER_BASE = 16
BYTES_PER_RECORD = 128
"""With the one before, a bound on a record's size."""

_MATCH, _INSERT, _DELETE, _SKIP, _CLIP, _EQUAL, _DIFFER = 0, 1, 2, 3, 4, 7, 8
_MOST_OPERATIONS = 40_000
"""No errors are made past this many, since a CIGAR holds 65,535."""
_CODES = np.full(256, 15, np.uint8)
_CODES[list(b"ACGT")] = 1, 2, 4, 8
_NH, _HI, _NM, _AS = (int.from_bytes(tag, "little") for tag in (b"NHC", b"HIC", b"NMS", b"ASi"))


@hot
def _put(out: Bytes, at: int, value: int, size: int) -> int:
    for byte in range(size):
        out[at + byte] = (value >> 8 * byte) & 255
    return at + size


@hot
def _operation(cigar: Ints, count: int, kind: int, length: int) -> int:
    if length == 0:
        return count
    if count and cigar[count - 1] & 15 == kind:
        cigar[count - 1] += length << 4
        return count
    cigar[count] = length << 4 | kind
    return count + 1


@hot
def _bin(start: int, end: int) -> int:
    """The bin of the BAI index, as in the SAM specification."""
    for level in range(5):
        shift = 14 + 3 * level
        if start >> shift == (end - 1) >> shift:
            return ((1 << 15 - 3 * level) - 1) // 7 + (start >> shift)
    return 0


@hot
def _random_bases(read: Bytes, length: int, count: int) -> int:
    for at in range(length, length + count):
        read[at] = 1 << int(4 * np.random.random())
    return length + count


@hot
def _error_free(rate: float) -> int:
    """The number of bases before the next error."""
    return 1 + int(-np.log(1 - np.random.random()) / rate) if rate > 1e-12 else 1 << 60


@kernel
def encode_records(
    fields: Annotated[Ints, "2d"],
    start: Ints,
    end: Ints,
    offsets: Ints,
    chromosome: int,
    bases: Bytes,
    instrument: Instrument,
    seed: int,
    read: Bytes,
    cigar: Ints,
    out: Bytes,
    ends: Ints,
) -> None:
    """Write records to `out`, and where each ends to `ends`. `read` and `cigar` are workspace."""
    np.random.seed(seed)
    same = _EQUAL if instrument.marks_mismatches else _MATCH
    other = _DIFFER if instrument.marks_mismatches else _MATCH
    at = 0
    for record in range(len(fields)):
        row, first, last = fields[record], offsets[record], offsets[record + 1] - 1
        rate = instrument.error_rate * (0.5 + np.random.random())
        length = _random_bases(read, 0, row[Field.LEFT_CLIP.value])
        count, edits, clean = _operation(cigar, 0, _CLIP, length), 0, _error_free(rate)
        for block in range(first, last + 1):
            place, stop = start[block], end[block]
            if block > first:
                gap = place - end[block - 1]
                count = _operation(cigar, count, _SKIP if gap > LONGEST_DELETION else _DELETE, gap)
                edits += gap * (gap <= LONGEST_DELETION)
            while place < stop:
                run = min(clean, stop - place)
                for step in range(run):
                    read[length + step] = _CODES[bases[place + step]]
                count = _operation(cigar, count, same, run)
                length, place, clean = length + run, place + run, clean - run
                if clean:
                    continue
                clean, kind = _error_free(rate), np.random.random()
                size = min(_error_free(1.0), 4)
                if place + size >= stop or count > _MOST_OPERATIONS:
                    continue
                if kind < instrument.insertions:
                    length = _random_bases(read, length, size)
                    count = _operation(cigar, count, _INSERT, size)
                elif kind < instrument.insertions + instrument.deletions:
                    place += size
                    count = _operation(cigar, count, _DELETE, size)
                else:
                    true = _CODES[bases[place]]
                    wrong = true << 1 + int(3 * np.random.random())
                    read[length], size = (wrong | wrong >> 4) & 15, 1
                    length, place = length + 1, place + 1
                    count = _operation(cigar, count, other, 1)
                edits += size
        score = length - row[Field.LEFT_CLIP.value] - 3 * edits
        length = _random_bases(read, length, row[Field.RIGHT_CLIP.value])
        count = _operation(cigar, count, _CLIP, row[Field.RIGHT_CLIP.value])

        begin = at
        at = _put(out, at + 4, chromosome | start[first] << 32, 8)
        at = _put(out, at, 15 | row[Field.MAPQ.value] << 8, 2)
        at = _put(out, at, _bin(start[first], end[last]), 2)
        at = _put(out, at, count | row[Field.FLAG.value] << 16 | length << 32, 8)
        for field in range(Field.MATE_CHROMOSOME.value, Field.SPAN.value + 1):
            at = _put(out, at, row[field], 4)
        # An odd factor shuffles the numbers, so that a name says nothing of the read's place.
        name = row[Field.NAME.value] * 2654435761 & 0xFFFFFFFF
        at = _put(out, at, 0x2E6D6973, 4)  # "sim."
        for digit in range(10):
            out[at + 9 - digit], name = 48 + name % 10, name // 10
        at = _put(out, at + 10, 0, 1)
        for operation in range(count):
            at = _put(out, at, cigar[operation], 4)
        read[length] = 0
        for pair in range((length + 1) // 2):
            out[at + pair] = read[2 * pair] << 4 | read[2 * pair + 1]
        at += (length + 1) // 2
        qualities = instrument.qualities
        stretch = int(np.random.random() * len(qualities))
        for base in range(length):
            out[at + base] = qualities[(stretch + base) & (len(qualities) - 1)]
        at += length
        if row[Field.HITS.value]:
            at = _put(out, at, _NH | row[Field.HITS.value] << 24, 4)
            at = _put(out, at, _HI | row[Field.HIT.value] << 24, 4)
        at = _put(out, at, _AS | score << 24, 7)
        at = _put(out, at, _NM | min(edits, 65535) << 24, 5)
        if row[Field.STRAND.value]:
            at = _put(out, at, instrument.strand_tag | 65 << 16 | row[Field.STRAND.value] << 24, 4)
        _put(out, begin, at - begin - 4, 4)
        ends[record] = at
