"""Stretches of a FASTA file."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.jit import Ints, Matrix, hot, kernel
from flowbatch.kernels.reads.layout import CHROM_SHIFT

_UNKNOWN = ord("N")
_FORWARD, _REVERSE = np.full((2, 256), _UNKNOWN, np.uint8)
_FORWARD[list(b"ACGTacgt")], _REVERSE[list(b"ACGTacgt")] = list(b"ACGTACGT"), list(b"TGCATGCA")
NUMBERS = np.full(256, 4, np.int64)
"""0 to 3 for the letters A, C, G and T, and 4 for any other."""
NUMBERS[list(b"ACGTacgt")] = [0, 1, 2, 3] * 2


class Letters(NamedTuple):
    """A FASTA file, and each chromosome's row of its index."""

    file: Annotated[NDArray[np.uint8], "read-only"]
    layout: Matrix


@hot
def read_letters(letters: Letters, position: int, target: Ints) -> None:
    """Write the `NUMBERS` from a position on."""
    chrom = position + (1 << CHROM_SHIFT - 1) >> CHROM_SHIFT  # It may lie before its chromosome.
    for step in range(len(target)):
        target[step] = 4
    if 0 <= chrom < len(letters.layout):
        length, offset, n_bases, n_bytes = letters.layout[chrom]
        base, last = position - (chrom << CHROM_SHIFT), len(letters.file) - 1
        line, column = divmod(max(base, 0), max(n_bases, 1))
        at = offset + line * n_bytes
        for step in range(max(-base, 0), min(len(target), length - base)):
            target[step] = NUMBERS[letters.file[min(at + column, last)]]
            at, column = (at + n_bytes, 0) if column + 1 == n_bases else (at, column + 1)


@kernel
def spell_spans(
    file: Annotated[NDArray[np.uint8], "read-only"],
    layout: Matrix,
    start: Ints,
    offsets: Ints,
    is_minus: Ints,
) -> NDArray[np.uint8]:
    """The spans' bases end to end, each on its strand. `layout` has each one's row of the index.

    What lies past a chromosome's end is N.
    """
    bases = np.full(offsets[-1], _UNKNOWN, np.uint8)
    for span in range(len(start)):
        length, offset, n_bases, n_bytes = layout[span]
        low, high, column = offsets[span], offsets[span + 1], start[span] % max(n_bases, 1)
        line = offset + start[span] // max(n_bases, 1) * n_bytes
        for step in range(min(high - low, length - start[span])):
            letter = file[min(line + column, len(file) - 1)]
            if is_minus[span]:
                bases[high - 1 - step] = _REVERSE[letter]
            else:
                bases[low + step] = _FORWARD[letter]
            line, column = (line + n_bytes, 0) if column + 1 == n_bases else (line, column + 1)
    return bases
