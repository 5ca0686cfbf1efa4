"""Transcripts' abundances from Salmon, kallisto, RSEM, a two-column table or a GTF."""

import re

import polars as pl

from flowbatch.formats.decimals import NumberReader
from flowbatch.formats.delimited import Header, find_header, read_rows
from flowbatch.formats.exons import Annotation
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.text import TextFile, quoted
from flowbatch.tables.conform import plain_name

_ID_NAMES = ["transcriptid", "transcript", "targetid", "name", "id"]
_USUAL_MEASURES = ["tpm", "abundance", "fpkm", "weight"]
_NUMBER = re.compile(r"[+-]?([0-9.,][0-9.,e+\- ]*|nan|inf(inity)?)|n/?a|#\S+[!?]", re.IGNORECASE)
_VERSIONED = r"^(ENS[A-Z]*[0-9]+|[NX][MR]_[0-9]+)\.[0-9]+$"
"""The accessions of Ensembl and RefSeq: in these alone, the suffix is known to be a version."""


def read_abundances(file: TextFile, options: ImportOptions) -> pl.DataFrame:
    """The columns `id` and `weight` of a table of abundances."""
    header, places = _layout(file, options.measure)
    numbers = NumberReader(
        file, lambda: read_rows(file, header, places), ["weight"], header.separator, options.decimal
    )
    rows = pl.concat(numbers.convert(rows) for rows in read_rows(file, header, places))
    if not rows.height:
        raise file.error(None, "it has no row below its header.")
    for line in rows.filter(id="")["line"].head(1):
        raise file.error(line, "the id is empty. Every row must name its transcript.")
    for line, name in rows.filter(~pl.col("id").is_first_distinct())["line", "id"].head(1).rows():
        raise file.error(line, f"{quoted(name)} has an abundance already. Give each id one row.")
    return rows.drop("line")


def _layout(file: TextFile, measure: str | None) -> tuple[Header, dict[str, int]]:
    head, wanted = file.head(), [plain_name(measure)] if measure else _USUAL_MEASURES

    def is_pair(cells: list[str]) -> bool:
        return len(cells) > 1 and not any(cells[2:]) and bool(_NUMBER.fullmatch(cells[1]))

    def is_row(cells: list[str]) -> bool:
        return len(cells) > 1 and any(_NUMBER.fullmatch(cell) for cell in cells)

    def named_places(cells: list[str]) -> dict[str, int]:
        """Where a header has the two columns. Ids that have no usual name are in the first."""
        names = [plain_name(cell) for cell in cells]
        ids = next((names.index(name) for name in _ID_NAMES if name in names), 0)
        others = {name: at for at, name in reversed(list(enumerate(names))) if at != ids}
        return next(({"id": ids, "weight": others[name]} for name in wanted if name in others), {})

    # Judged from the last line, since a title may look like anything.
    last = find_header(head.reverse(), is_row)
    separator = _separator(head, last.line) if last else "\t"
    if header := find_header(head, lambda cells: bool(named_places(cells)), [separator]):
        return header, named_places(header.cells)
    if not measure and (first := find_header(head, is_pair, [separator])):
        return Header(first.line - 1, separator, first.cells[:2]), {"id": 0, "weight": 1}
    raise file.error(
        None,
        f"it has no column {quoted(measure or 'TPM')}, and is no table of two columns, id and "
        "abundance. Name the column with --measure.",
    )


def _separator(head: pl.DataFrame, line: int) -> str:
    text = head.filter(pl.col("line") == line)["text"][0].strip()
    outside_quotes = re.sub('"[^"]*"', "", text)
    return next((mark for mark in "\t;," if mark in outside_quotes), " ")


class Matcher:
    """Finds the transcripts of an annotation that a quantifier's ids stand for."""

    def __init__(self, file: TextFile, annotation: Annotation) -> None:
        self._file = file
        rows = annotation.transcripts.with_row_index("row")
        self._names = rows["transcript"]
        name = pl.col("transcript")
        spellings = [name, pl.format("{}.{}", name, "version"), pl.col("alias"), _unversioned(name)]
        self._spellings = (
            pl.concat(
                rows.select("row", key=spelling, rank=pl.lit(rank))
                for rank, spelling in enumerate(spellings)
            )
            .drop_nulls("key")
            .filter(pl.col("rank") == pl.col("rank").min().over("key"))
        )
        self._without_version = rows.filter(pl.col("version").is_null())["transcript"]

    def weights(self, file: TextFile, abundances: pl.DataFrame) -> pl.Series:
        """Each transcript's abundance, null where the file has none."""
        name, known = pl.col("id"), self._spellings["key"].implode()
        field = name.str.extract(r"^[^|]*", 0)
        bare = _unversioned(field)
        rows = abundances.with_columns(
            key=pl.when(name.is_in(known))
            .then(name)
            .when(field.is_in(known))
            .then(field)
            .when(bare.is_in(self._without_version.implode()))
            .then(bare)
        )
        strays = rows.filter(pl.col("key").is_null())["id"]
        if len(strays) == rows.height:
            raise file.error(
                None,
                f"no id here, such as {quoted(strays.first())}, is that of a transcript in "
                f"{self._file.path}, such as {quoted(self._names[0])}.",
            )
        reason = "abundances whose transcript is not in the annotation"
        file.report.skip(reason, len(strays), quoted(strays.first()))
        matches = rows.join(self._spellings, "key", maintain_order="left")
        if (twice := matches.filter(pl.col("row").is_duplicated()).sort("row")).height:
            both = " and ".join(map(quoted, twice["id"].head(2)))
            raise file.error(None, f"{both} stand for the same transcript. Give it one row.")
        weights = pl.repeat(None, len(self._names), dtype=pl.Float64, eager=True)
        return weights.scatter(matches["row"], matches["weight"])


def _unversioned(name: pl.Expr) -> pl.Expr:
    return name.str.extract(_VERSIONED)
