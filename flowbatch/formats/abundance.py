"""Tables of abundances: Salmon's, kallisto's, RSEM's, two columns, or a matrix of samples."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from flowbatch.formats.delimited import Header, find_header, read_rows, split_line
from flowbatch.formats.exons import position
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.text import TextFile, quoted
from flowbatch.formats.values import NumberReader
from flowbatch.tables.column_rules import plain_name

SAMPLES_AT_ONCE = 64
"""How many columns of a matrix are read in one pass."""

_ID_NAMES = [
    *["transcriptid", "transcript", "targetid", "name", "id", "tname", "trackingid"],
    *["transcriptname", "txname", "txid", "tx", "isoformid", "isoform", "featureid", "ids"],
]
_USUAL_MEASURES = ["tpm", "abundance", "fpkm", "weight"]
_OTHER_MEASURES = re.compile(
    r"(num|est|expected|raw|read)?(reads|counts?)|cov(erage)?|[rc]pk?m|isopct|expression"
)
"""A table with such a column has several measures of one sample, and is no matrix."""
_NO_SAMPLE = re.compile(
    r"(eff|effective|tx|transcript|gene)?len(gth)?|chr(om|omosome)?|start|end|strand|numexons"
    r"|gene(id|name|symbol)?|entrez(id)?|tid|(note|comment|remark|description)s?"
)
_NUMBER = re.compile(r"[+-]?([0-9.,][0-9.,e+\- ]*|nan|inf(inity)?)|n/?a|#\S+[!?]", re.IGNORECASE)

Lines = list[tuple[int, list[str]]]
"""The first lines of a table: each one's number and cells."""


@dataclass(frozen=True)
class AbundanceTable:
    """A table, and where its columns are."""

    file: TextFile
    header: Header
    ids: int
    weights: list[int]
    """A column for each sample."""

    @property
    def samples(self) -> list[str]:
        """The names of a matrix's samples. A table of one sample has none."""
        return [self.header.cells[at] for at in self.weights] if self.weights[1:] else []

    def read(self, options: ImportOptions) -> Iterator[tuple[pl.DataFrame, list[pl.Series]]]:
        """For some samples at a time: the rows, and each sample's weights.

        Rows have `line` and `id`; and `chrom`, `start` and `end` if the table states those.
        """
        file, header = self.file, self.header
        places = {str(at): at for at in self.weights}
        numbers = NumberReader(
            file,
            lambda: read_rows(file, header, places),
            list(places),
            header.separator,
            options.decimal,
            options.skip_invalid,
        )
        labels = {"id": self.ids, **_locus_places(header.cells)}
        for first in range(0, len(places), SAMPLES_AT_ONCE):
            some = {str(at): at for at in self.weights[first : first + SAMPLES_AT_ONCE]}
            rows = pl.concat(map(numbers.convert, read_rows(file, header, labels | some)))
            if not rows.height:
                raise file.error(None, "it has no row below its header.")
            rows = rows.with_columns(
                position(pl.col(name)).alias(name) for name in labels.keys() & {"start", "end"}
            )
            yield rows.drop(some), [rows[name] for name in some]


def open_abundances(file: TextFile, options: ImportOptions) -> AbundanceTable:
    """Find the header of a table, and its columns of ids and abundances."""
    head, measure = file.head(), options.measure
    # Judged from the last line, since a title may look like anything.
    last = find_header(head.reverse(), _is_row)
    separator = _separator(head, last.line) if last else "\t"
    lines = [(line, split_line(text, separator)) for line, text in head.iter_rows()]
    lines = [(line, cells) for line, cells in lines if any(cells)]
    table = _with_measure(file, lines, separator, options)
    if not table and not measure:
        table = _without_measure(file, lines, separator, options.id_column)
    if not table:
        raise file.error(
            None,
            f"it has no column {quoted(measure or 'TPM')}, and is neither a table of two columns, "
            "id and abundance, nor a matrix with a header of samples. "
            "Name the column with --measure.",
        )
    above = [
        line
        for line, cells in lines
        if line < table.header.line and all(_is_number(cells, at) for at in table.weights)
    ]
    for line in above[:1]:
        file.report.skip("rows above the header", len(above), f"{file.path}, line {line}")
    return table


def _with_measure(
    file: TextFile, lines: Lines, separator: str, options: ImportOptions
) -> AbundanceTable | None:
    """The table below the first line that names a measure."""
    wanted = [plain_name(options.measure)] if options.measure else _USUAL_MEASURES
    for at, (line, cells) in enumerate(lines):
        if not set(wanted) & set(map(plain_name, cells)):
            continue
        rows = [row for _, row in lines[at + 1 :] if _is_row(row)]
        header = Header(line, separator, _aligned(cells, lines[at + 1 :], separator))
        names = [plain_name(cell) for cell in header.cells]
        usual = _usual_ids(names, rows)
        for name in wanted:
            found = [at for at, other in enumerate(names) if other == name and at != usual]
            exact = [at for at in found if header.cells[at] == options.measure]
            if len(exact or found) > 1:
                raise file.error(line, f"several columns are called {quoted(name)}. Keep one.")
            if found:
                ids = _named_ids(file, header, options.id_column) if options.id_column else usual
                return AbundanceTable(file, header, ids, exact or found)
    return None


def _without_measure(
    file: TextFile, lines: Lines, separator: str, id_column: str | None
) -> AbundanceTable | None:
    """Two columns, or a matrix. All lines below a header are rows, whatever cells are blank."""
    header = _sample_header(lines, separator)
    rows = [(line, cells) for line, cells in lines if _is_row(cells)]
    is_wide = header and separator != " " and any(header.cells[2:])
    if rows and not is_wide and not id_column and all(_is_pair(cells) for _, cells in rows):
        start = rows[0][0] - 1
        if header and all(len(cells) > 1 for line, cells in lines if header.line < line <= start):
            start = min(start, header.line)
        return AbundanceTable(file, Header(start, separator, rows[0][1][:2]), 0, [1])
    if not header:
        return None
    below = [cells for line, cells in rows if line > header.line]
    names = [plain_name(cell) for cell in header.cells]
    ids = _named_ids(file, header, id_column) if id_column else _usual_ids(names, below)
    others = [at for at, cell in enumerate(header.cells) if cell and at != ids]
    weights = [at for at in others if not _NO_SAMPLE.fullmatch(names[at])]
    weights = [at for at in weights if not _is_text(below, at) and names[at] not in _ID_NAMES]
    if not weights or (weights[1:] and any(_OTHER_MEASURES.fullmatch(names[at]) for at in weights)):
        return None
    table = AbundanceTable(file, header, ids, weights)
    unused = ", ".join(quoted(header.cells[at]) for at in others if at not in weights)
    if table.samples or unused:
        first, last = (quoted(header.cells[at]) for at in (weights[0], weights[-1]))
        read = f"a sample in each column from {first} to {last}" if table.samples else first
        file.report.notice(
            f"The abundances of {file.path} are {read}. "
            + (f"Not used: {unused}. " if unused else "")
            + "--measure picks one column."
        )
    return table


def _sample_header(lines: Lines, separator: str) -> Header | None:
    """The line with a name above each column of numbers."""
    headers: list[Header] = []
    for at, (line, cells) in enumerate(lines):
        if not (rows := [row for _, row in lines[at + 1 :] if _is_row(row)]):
            break
        is_named = not cells[0] or plain_name(cells[0]) in _ID_NAMES
        aligned = _aligned(cells, lines[at + 1 :], separator)
        # Samples may be called 1, 2 and 3, but then something else must show that this is no row.
        if _is_row(cells) and not (is_named or not aligned[0]):
            if headers:
                break
            continue
        numeric = {at for row in rows for at in range(1, len(row)) if _is_number(row, at)}
        fits = separator != " " or len(aligned) == len(rows[-1])
        if fits and all(at < len(aligned) and aligned[at] for at in numeric):
            headers.append(Header(line, separator, aligned))
            if is_named:
                break
    return headers[-1] if headers else None


def _aligned(cells: list[str], below: Lines, separator: str) -> list[str]:
    """A header's cells above their columns. R writes no cell above the names of the rows."""
    if separator == " " and cells[0] == "#":
        cells = cells[1:]
    rows = [row for _, row in below if _is_row(row)]
    if not rows or (not _is_row(below[0][1]) and any(below[0][1][1:])):  # A title above a header.
        return cells
    names = cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
    if not names or not names[0] or any(len(row) <= len(names) for row in rows):
        return cells
    is_filled = any(row[len(names)] for row in rows)
    fits = not any(any(row[len(names) + 1 :]) for row in rows)
    return ["", *names] if fits and is_filled else cells


def _usual_ids(names: list[str], rows: list[list[str]]) -> int:
    """The column with a usual name for ids; else the first, unless that is blank or a count."""
    if found := [names.index(name) for name in _ID_NAMES if name in names]:
        return found[0]
    counts = not names[0] and all(row[0].isdecimal() or not row[0] for row in rows)
    return 1 if counts and _is_text(rows, 1) else 0


def _named_ids(file: TextFile, header: Header, name: str) -> int:
    names = [plain_name(cell) for cell in header.cells]
    if plain_name(name) not in names:
        raise file.error(header.line, f"there is no column {quoted(name)} for --id-column.")
    return header.cells.index(name) if name in header.cells else names.index(plain_name(name))


def _locus_places(cells: list[str]) -> dict[str, int]:
    """Where a table such as Ballgown's says that its transcripts lie."""
    names = [re.sub("^chr(omosome)?$", "chrom", plain_name(cell)) for cell in cells]
    locus = ["chrom", "start", "end"]
    return {name: names.index(name) for name in locus} if set(locus) <= set(names) else {}


def _is_number(cells: list[str], at: int) -> bool:
    return at < len(cells) and bool(_NUMBER.fullmatch(cells[at]))


def _is_text(rows: list[list[str]], at: int) -> bool:
    """Whether most of a column's cells that are not blank hold text."""
    filled = [row for row in rows if at < len(row) and row[at] not in ("", "NA", "-", ".")]
    return 2 * sum(_is_number(row, at) for row in filled) < len(filled) and not any(
        re.fullmatch(r"[0-9]+[.,][0-9]+", row[at]) for row in filled
    )


def _is_row(cells: list[str]) -> bool:
    return len(cells) > 1 and any(map(_NUMBER.fullmatch, cells))


def _is_pair(cells: list[str]) -> bool:
    return _is_number(cells, 1) and not any(cells[2:])


def _separator(head: pl.DataFrame, line: int) -> str:
    text = head.filter(pl.col("line") == line)["text"][0]
    inner = re.sub('"[^"]*"', '""', text).strip()
    return next((mark for mark in "\t;, " if mark in inner), "\t")
