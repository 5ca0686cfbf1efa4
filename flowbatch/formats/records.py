"""Files of records that each start with `#` lines: text graphs, path files and subpath files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from flowbatch.formats.text import Block, TextFile, count_line_feeds
from flowbatch.formats.tokens import Ints, Mask, Tokens, tokenize

MAX_RECORD = 64 << 20
"""The most bytes in one graph, after decompression."""

_UP_TO_LAST_RECORD = re.compile(rb".*\n[ \t]*[^#\s][^\n]*\n(?=\s*#)", re.DOTALL)
_BEFORE_NAME = r"^#+\s*(?:.*?\bname\s*=\s*)?"
_AFTER_NAME = r"[\s,]*\bpaths\s*=\s*\d+$"
_NUMBERED = r"^#\s*graph number\s*=|" + _AFTER_NAME


@dataclass(frozen=True)
class Records:
    """Whole records. The arrays have an entry for each line."""

    tokens: Tokens
    names: pl.DataFrame
    """The columns `record`, which counts through the file, and `gene`."""
    record: Ints
    is_header: Mask
    tag: Ints
    """The letter of a `#T` or `#S` line, else 0."""

    def count_lines(self) -> Ints:
        """The lines with one word that come first below their headers."""
        is_first = np.concatenate([[True], self.is_header[:-1]])
        return np.flatnonzero(is_first & ~self.is_header & (self.tokens.width == 1))


def read_records(file: TextFile) -> Iterator[Records]:
    """The records of a file, a few megabytes at a time."""
    n_records = 0
    for block in _whole_records(file):
        tokens = tokenize(file, block)
        if len(tokens.first):
            records = _split(tokens, n_records)
            n_records += records.names.height
            yield records


def _whole_records(file: TextFile) -> Iterator[Block]:
    waiting: list[bytes] = []
    line = 1
    for block in file.blocks():
        whole = _UP_TO_LAST_RECORD.match(block.data) if b"#" in block.data else None
        if whole:
            start = block.data[: whole.end()]
            yield Block(b"".join([*waiting, start]), line)
            waiting, line = [block.data[len(start) :]], block.first_line + count_line_feeds(start)
        else:
            waiting.append(block.data)
        if sum(map(len, waiting)) > MAX_RECORD:
            raise file.error(
                line,
                f"the graph that starts here is larger than the limit, {MAX_RECORD >> 20} MiB of "
                "text. Give so large a graph as an edge table.",
            )
    if waiting:
        yield Block(b"".join(waiting), line)


def _split(tokens: Tokens, first_record: int) -> Records:
    is_header = tokens.initial() == ord("#")
    tag = _tags(tokens, is_header)
    titles = np.flatnonzero(is_header & (tag == 0))
    text = tokens.line_text(titles)
    starts = is_header & ~np.concatenate([[False], is_header[:-1]])
    starts[0] = True
    if not starts[titles].all():  # Two of Catfish's headers in a row are two records.
        numbered = titles[text.str.contains(_NUMBERED).to_numpy()]
        run = np.cumsum(starts)[numbered]
        starts[numbered[1:][run[1:] == run[:-1]]] = True
    record = np.cumsum(starts) - 1
    naming = np.flatnonzero(np.diff(record[titles], prepend=-1))
    found = text.gather(naming).str.replace(_BEFORE_NAME, "").str.replace(_AFTER_NAME, "")
    if len(found) <= record[-1]:
        blanks = pl.repeat("", int(record[-1]) + 1, eager=True)
        found = blanks.scatter(record[titles[naming]], found)
    names = pl.DataFrame(
        {
            "record": first_record + np.arange(len(found)),
            "gene": found.replace("", tokens.file.stem),
        }
    )
    return Records(tokens, names, first_record + record, is_header, tag)


def _tags(tokens: Tokens, is_header: Mask) -> Ints:
    lines = np.flatnonzero(is_header & (tokens.width > 1))
    first = tokens.first[lines]
    letter = tokens.bytes[tokens.start[first] + 1]
    is_tag = (tokens.end[first] - tokens.start[first] == 2) & np.isin(letter, list(b"TS"))
    tag = np.zeros(len(is_header), np.int64)
    tag[lines[is_tag]] = letter[is_tag]
    return tag
