"""Lines of words split by blanks, as positions in the text: strings are made only on demand."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.errors import InputError
from flowbatch.formats.text import Block, TextFile, count_line_feeds, quoted

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_INDENT = re.compile(rb"\n[\x00-\x09\x0b-\x20]+")
_LINE_FEED, _SPACE = ord("\n"), ord(" ")


@dataclass(frozen=True)
class Tokens:
    """The words of a block. Blank lines do not count as lines."""

    file: TextFile
    block: Block
    bytes: NDArray[np.uint8]
    start: Ints
    end: Ints
    first: Ints
    """Each line's first word."""
    width: Ints
    """Each line's number of words."""

    def text(self, words: Ints) -> pl.Series:
        """These words, which ascend."""
        return self.block.spans(self.start[words], self.end[words])

    def line_text(self, lines: Ints) -> pl.Series:
        """These lines, trimmed."""
        first = self.first[lines]
        return self.block.spans(self.start[first], self.end[first + self.width[lines] - 1])

    def initial(self) -> NDArray[np.uint8]:
        """Each line's first byte."""
        return self.bytes[self.start[self.first]]

    def digits(self, words: Ints) -> Ints | None:
        """The words as numbers, if all are short runs of digits with no leading zero."""
        start = self.start[words]
        size = self.end[words] - start
        values = self.bytes[start] - np.uint8(ord("0"))
        longer = np.flatnonzero(size > 1)
        if size.max(initial=0) > 15 or (values > 9).any() or not values[longer].all():
            return None
        numbers, place = values.astype(np.int64), 1
        while len(longer):
            digit = self.bytes[start[longer] + place] - np.uint8(ord("0"))
            if (digit > 9).any():
                return None
            numbers[longer] = 10 * numbers[longer] + digit
            place += 1
            longer = longer[size[longer] > place]
        return numbers

    def error(self, word: int, cause: str) -> InputError:
        """The error for the line that holds a word. `{}` in the cause stands for that line."""
        line = np.searchsorted(self.first, [word], "right") - 1
        number = self.block.first_line + self.block.data.count(b"\n", 0, self.start[word])
        return self.file.error(number, cause.replace("{}", quoted(self.line_text(line)[0])))

    def refuse(self, lines: Ints, cause: str) -> None:
        """Raise the error for the first of these lines, if there is one."""
        if len(lines):
            raise self.error(self.first[lines[0]], cause)


def tokenize(file: TextFile, block: Block) -> Tokens:
    """Find the words and lines of a block."""
    data = np.frombuffer(block.data, np.uint8)
    filled = np.concatenate([[False], data > _SPACE])
    borders = np.flatnonzero(filled[1:] != filled[:-1])
    start, end = borders[0::2], borders[1::2]
    # The block ends in a line feed, so index -1 serves for a word at its very start.
    first = np.flatnonzero(data[start - 1] == _LINE_FEED)
    if len(first) != count_line_feeds(block.data):
        trimmed = _INDENT.sub(b"\n", b"\n" + block.data)[1:]
        if len(trimmed) < len(block.data):
            return tokenize(file, Block(trimmed, block.first_line))
    return Tokens(file, block, data, start, end, first, np.diff(first, append=len(start)))
