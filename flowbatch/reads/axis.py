"""Chromosomes laid end to end, and their names in other files."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import TypeVar

import numpy as np

from flowbatch.errors import InputError
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads.layout import CHROM_SHIFT

BASE_MASK = (1 << CHROM_SHIFT) - 1
MAX_BASE = (1 << 31) - 1
"""The last position that BAM can hold."""
MAX_CHROMS = 1 << 24

Piece = TypeVar("Piece", bound=tuple[Ints, ...])


@dataclass(frozen=True)
class Axis:
    """The chromosomes of one file."""

    path: Path
    names: Sequence[str]
    lengths: Sequence[int] | None = None

    def place(self, position: int) -> str:
        """A position as a genome browser shows it."""
        return f"{self.names[position >> CHROM_SHIFT]}:{(position & BASE_MASK) + 1}"

    def number(self, name: str) -> int | None:
        """A chromosome's number, by its name or by the same with or without `chr`."""
        if name in self.names:
            return self.names.index(name)
        return next((n for n, own in enumerate(self.names) if _plain(own) == _plain(name)), None)

    def match(
        self, other: object, names: Collection[str], report: Report, must_share: bool = True
    ) -> dict[str, int]:
        """The number here of each of another file's names. `6` stands in for `chr6`, and back."""
        numbers = {name: number for number, name in enumerate(self.names)}
        found = {name: numbers[name] for name in names if name in numbers}
        spare = {_plain(name): number for name, number in numbers.items() if name not in found}
        others = [name for name in names if name not in found and _plain(name) in spare]
        found |= {name: spare.pop(_plain(name)) for name in others if _plain(name) in spare}
        for name in others[:1]:
            report.notice(
                f"{other} names chromosomes in another way than {self.path}: "
                f"{quoted(name)} was taken for {quoted(self.names[found[name]])}."
            )
        if must_share and self.names and not found:
            raise InputError(
                f"{other} and {self.path} share no chromosome: the first has "
                f"{quoted(next(iter(names), ''))}, and the second {quoted(self.names[0])}. "
                "The reads must be aligned to that genome, and not to transcripts."
            )
        return found


def _plain(name: str) -> str:
    name = name[3:] if name[:3].lower() == "chr" else name
    return "MT" if name == "M" else name


def index_in(values: Ints, wanted: Ints) -> Ints:
    """The index of each wanted value among ascending ones, or -1."""
    if not len(values):
        return np.full(len(wanted), -1)
    index = np.minimum(np.searchsorted(values, wanted), len(values) - 1)
    return np.where(values[index] == wanted, index, -1)


def index_of_spans(starts: Ints, ends: Ints, start: Ints, end: Ints) -> Ints:
    """The index of each span among others, which are in the order of start and end, or -1."""
    known = np.searchsorted(starts, starts) << CHROM_SHIFT | ends - starts
    return index_in(known, index_in(starts, start) << CHROM_SHIFT | end - start)


def sums(index: Ints, weights: Ints, size: int) -> Ints:
    """The sum of the weights at each index."""
    return np.bincount(index, weights, size).astype(np.int64)


def added_up(pieces: Iterable[Piece], add: Callable[[Piece, Piece], Piece]) -> Piece:
    """The sum of one or more pieces. Those whose first arrays are of like size are added first."""
    stack: list[Piece] = []
    for piece in pieces:
        stack.append(piece)
        while len(stack) > 1 and len(stack[-2][0]) <= 2 * len(stack[-1][0]):
            stack[-2:] = [add(*stack[-2:])]
    return reduce(add, reversed(stack))


def distinct(values: Ints) -> Ints:
    """The values in order, each once. `np.unique` hashes them, which takes far longer."""
    values = np.sort(values)
    return values[np.diff(values, prepend=values[:1] - 1) > 0]
