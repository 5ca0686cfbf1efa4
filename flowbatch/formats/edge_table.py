"""Edge tables as CSV or TSV."""

from collections.abc import Iterator, Mapping

import polars as pl

from flowbatch.errors import InputError, UsageError
from flowbatch.formats.delimited import Header, find_header, read_rows
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.text import TextFile, quoted
from flowbatch.formats.values import NumberReader, as_ids, narrowed, numbers_or_nan
from flowbatch.tables.column_rules import USUAL_NAMES, candidates, plain_name

GENE_NAMES = ["gene", *USUAL_NAMES["gene"]]
"""What a column of genes is called, as `plain_name` spells it."""
_ON_REQUEST = ("trust", "penalty", "length")
"""Kept for the options that read them. A cell that is no number only matters to those."""
_COLUMNS = (*USUAL_NAMES, *_ON_REQUEST)
_TOTALS = {"Total", "TOTAL", "Grand Total", "Sum"}
_NO_NODE = ["NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "NaN", "nan"]


def edge_header(head: pl.DataFrame, columns: Mapping[str, str]) -> Header | None:
    """The line that names both ends of an edge, if there is one."""
    if unknown := columns.keys() - {*_COLUMNS}:
        raise UsageError(f"--column can set {', '.join(_COLUMNS)}, not {min(unknown)!r}.")

    def fits(cells: list[str]) -> bool:
        return all(candidates(cells, name, columns) for name in ("src", "dst"))

    wanted = {plain_name(x) for x in [*columns.values(), "src", *USUAL_NAMES["src"]]}
    header = find_header(
        head, lambda cells: not wanted.isdisjoint(map(plain_name, cells)) and fits(cells)
    )
    is_comment = header and header.separator == " " and header.cells[0].startswith("#")
    return None if is_comment else header


def read_edge_table(file: TextFile, options: ImportOptions) -> Iterator[pl.DataFrame]:
    """The rows of an edge table, a few megabytes at a time."""
    header = edge_header(file.head(), options.columns)
    assert header is not None
    places = _places(file, header, options.columns)
    flows = [name for name in places if name.startswith("flow")]
    numbers = NumberReader(
        file, lambda: read_rows(file, header, places), flows, header.separator, options.decimal
    )
    asked = [name for name in _ON_REQUEST if name in places]
    others = NumberReader(
        file,
        lambda: read_rows(file, header, places),
        [*flows, *asked],
        header.separator,
        options.decimal,
        True,
    )
    ids, has_text_ids = [name for name in ("src", "dst", "edge") if name in places], False
    for rows in _without_total(file, read_rows(file, header, places)):
        for name in places.keys() & {"sample", "gene"}:
            for line in rows.filter(pl.col(name) == "")["line"].head(1):
                raise file.error(line, f"the {name} is empty. Every row must name its {name}.")
        rows = _with_others(rows, asked, others)
        rows = numbers.convert(rows).with_columns(_ids(rows[name]) for name in ids)
        has_text_ids = has_text_ids or _notice_text_ids(file, rows)
        rows = rows.with_columns(narrowed(rows[name]) for name in flows)
        if "gene" not in places:
            rows = rows.with_columns(gene=pl.lit(file.stem))
        yield rows.select(name for name in _COLUMNS if name in rows)


def _places(file: TextFile, header: Header, columns: Mapping[str, str]) -> dict[str, int]:
    places = {}
    for name in USUAL_NAMES:
        found = candidates(header.cells, name, columns)
        if len(found) > 1:
            both = " and ".join(quoted(header.cells[place]) for place in found[:2])
            raise file.error(
                header.line, f"{both} could both be the {name}. Choose with --column {name}=NAME."
            )
        if found:
            places[name] = found[0]
        elif name in columns:
            raise file.error(header.line, f"there is no column {quoted(columns[name])}.")
    unused = [cell for at, cell in enumerate(header.cells) if cell and at not in places.values()]
    unused = [cell for cell in unused if cell not in {columns.get(c, c) for c in _ON_REQUEST}]
    others = ", ".join(map(quoted, unused[:5]))
    if "gene" not in places and unused:
        raise file.error(
            header.line, f"there is no column 'gene'. Choose from {others} with --column gene=NAME."
        )
    if unused and not any(name.startswith("flow") for name in places):
        file.report.notice(
            f"{file.path} has no column 'flow'. If it is among {others}, use --column flow=NAME."
        )
    for name in _ON_REQUEST:
        found = [at for at in candidates(header.cells, name, columns) if at not in places.values()]
        if len(found) == 1:
            places[name] = found[0]
        elif name in columns:
            raise file.error(header.line, f"there is no single column {quoted(columns[name])}.")
    return places


def _with_others(rows: pl.DataFrame, names: list[str], numbers: NumberReader) -> pl.DataFrame:
    """The rows with floats in these columns: NaN for what is no number, or may be either of two."""
    try:
        return rows.with_columns(numbers.convert(rows.select("line", *names)))
    except InputError:
        plain = (rows[name].str.replace("^.*[.,].*$", "unclear") for name in names)
        return rows.with_columns(map(numbers_or_nan, plain))


def _without_total(file: TextFile, pieces: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The rows without a last one that holds a spreadsheet's sums."""
    last = next(pieces)
    for rows in filter(len, pieces):
        yield last
        last = rows
    labels = last.select(pl.col("^(sample|gene)$")).tail(2).rows()
    if labels and labels[-1] not in labels[:-1] and _TOTALS.intersection(labels[-1]):
        file.report.skip("rows of totals", 1, f"{file.path}, line {last['line'][-1]}")
        last = last.head(-1)
    yield last


def _notice_text_ids(file: TextFile, rows: pl.DataFrame) -> bool:
    """Tell of node ids that look like numbers and yet are text: a spreadsheet may have done it."""
    for ids in rows.select("src", "dst").select(pl.col(pl.String)):
        is_odd = ids.cast(pl.Int64, strict=False).cast(pl.String).ne_missing(ids)
        if is_odd.any() and ids.str.contains("^[0-9][0-9.,E+ ]*$").any():
            first = is_odd.arg_true()[0]
            file.report.notice(
                f"Node ids are read as text, since {quoted(ids[first])} is not a plain integer "
                f"({file.path}, line {rows['line'][first]})."
            )
            return True
    return False


def _ids(text: pl.Series) -> pl.Series:
    """Ids with null for an empty cell. Among integers, R's `NA` is null and pandas' `1.0` is 1."""
    text = text.replace("", None)
    if (ids := as_ids(text)).dtype == pl.Int64:
        return ids
    known = text.replace(_NO_NODE, None)
    if known.str.contains("[.,]00?$").all():
        known = known.str.replace("[.,]00?$", "")
    return ids if (ids := as_ids(known)).dtype == pl.Int64 else text
