"""Tables as CSV or TSV, the way that people and spreadsheets write them."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from flowbatch.formats.text import MAX_LINE, TextFile, quoted

SEPARATORS = ("\t", ",", ";", "|", " ")
FORMULA_START = r"[=+\-@\t\r]"
"""The first characters at which a spreadsheet takes a cell for a formula."""

_MAX_HEADER = 100_000


@dataclass(frozen=True)
class Header:
    """A table's first line."""

    line: int
    separator: str
    cells: list[str]


def find_header(
    head: pl.DataFrame, fits: Callable[[list[str]], bool], separators: Sequence[str] = SEPARATORS
) -> Header | None:
    """The first line whose cells fit, under any separator. Lines above it are a title."""
    for line, text in head.iter_rows():
        for separator in separators if len(text) < _MAX_HEADER else ():
            if fits(cells := split_line(text, separator)):
                return Header(line, separator, cells)
    return None


def split_line(text: str, separator: str) -> list[str]:
    """The trimmed cells of one line, or none if it is too long for a header."""
    if len(text) >= _MAX_HEADER:
        return []
    trimmed = text.strip() if separator == " " else text
    cells = next(csv.reader([trimmed], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def read_rows(file: TextFile, header: Header, places: Mapping[str, int]) -> Iterator[pl.DataFrame]:
    """The rows below the header: `line`, and the trimmed text of the cells at these places."""
    for lines in _whole_rows(file, header):
        cells = _split(lines["text"], header.separator)
        rows = lines.with_columns(cells=cells).filter(
            pl.col("text").str.contains(rf'[^\s"{re.escape(header.separator)}]')
        )
        size, width = pl.col("cells").list.len(), len(header.cells)
        beyond = pl.col("cells").list.slice(width).list.join("").str.strip_chars()
        ragged = rows.filter((size <= max(places.values())) | (size > width))
        for line, text, found in ragged.filter((size < width) | (beyond != "")).head(1).rows():
            raise file.error(line, f"expected {width} cells, not {len(found)}: {quoted(text)}.")
        yield rows.select(
            "line", **{name: _cell(pl.col("cells").list.get(at)) for name, at in places.items()}
        )


def unquoted_cell(text: pl.Expr) -> pl.Expr:
    """A cell without blanks and quotation marks around it."""
    text = text.str.strip_chars()
    inside = text.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"')
    return pl.when(text.str.contains(r'(?s)^".*"$')).then(inside).otherwise(text)


def _cell(text: pl.Expr) -> pl.Expr:
    """A cell's value, without the marks that keep a spreadsheet from reading it as a formula."""
    return text.str.strip_chars().str.replace(rf"""^(?:'('*{FORMULA_START}.*)|="(.*)")$""", "$1$2")


def _split(text: pl.Series, separator: str) -> pl.Series:
    if separator == " ":
        text = text.str.strip_chars().str.replace_all(r"\s+", " ")
    if not text.str.contains('"', literal=True).any():
        return text.str.split(separator)
    mark = re.escape(separator)
    cells = (text + separator).str.extract_all(rf' *"(?:[^"]|"")*" *{mark}|[^{mark}]*{mark}')
    return cells.list.eval(unquoted_cell(pl.element().str.strip_suffix(separator)))


def _whole_rows(file: TextFile, header: Header) -> Iterator[pl.DataFrame]:
    """The lines below the header, with those joined that a quoted cell runs over."""
    waiting = pl.DataFrame(schema={"line": pl.Int64, "text": pl.String})
    for block in file.blocks():
        lines = pl.concat([waiting, block.lines().filter(pl.col("line") > header.line)])
        if waiting.height or b'"' in block.data:
            lines, waiting = _joined(lines, header.separator)
        if waiting.estimated_size() > MAX_LINE:
            break
        yield lines
    if waiting.height:
        raise file.error(waiting["line"][0], "a quotation mark opens a cell and none closes it.")


def _joined(lines: pl.DataFrame, separator: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The whole rows, and the lines of a last row that is still open."""
    odd = (lines["text"].str.count_matches('"', literal=True) % 2 == 1).arg_true()
    opens = lines["text"].gather(odd).str.contains(rf'(^|{re.escape(separator)}) *"([^"]|"")*$')
    if not opens.any():
        return lines, lines.clear()
    row, opened = np.arange(lines.height), None
    for index, can_open in zip(odd, opens, strict=True):
        if opened is not None:
            row[opened : index + 1], opened = opened, None
        elif can_open:
            opened = index
    end = lines.height if opened is None else opened
    rows = lines.with_columns(row=row).head(end).group_by("row", maintain_order=True)
    whole = rows.agg(pl.col("line").first(), pl.col("text").str.join("\n")).drop("row")
    return whole, lines.slice(end)
