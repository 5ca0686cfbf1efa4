"""The file that `--genes` names: an id on each line, or a table with a column of genes."""

from pathlib import Path

import polars as pl

from flowbatch.formats.delimited import Header, find_header, read_rows, unquoted_cell
from flowbatch.formats.edge_table import GENE_NAMES
from flowbatch.formats.report import Report
from flowbatch.formats.text import TextFile, open_text
from flowbatch.tables.column_rules import plain_name
from flowbatch.tables.folder import temporary_folder

_HEADERS = [*GENE_NAMES, "ensemblgeneid", "symbol", "genesymbol", "hgncsymbol"]


def read_gene_list(path: Path) -> list[str]:
    """The ids, in the order of the file."""
    with temporary_folder() as scratch:
        file = open_text(path, Report(), scratch)
        if header := _header(file):
            ids = pl.concat(read_rows(file, header, {"gene": _places(header.cells)[0]}))["gene"]
        else:
            # Names may hold commas and spaces, so only a tab ends one.
            first = pl.col("text").str.strip_chars().str.extract("^[^\t]*", 0)
            lines = pl.concat(block.lines() for block in file.blocks())
            ids = lines.select(unquoted_cell(first.str.strip_chars_end(",; "))).to_series()
    return ids.to_list()


def _header(file: TextFile) -> Header | None:
    """Below the first line, a lone `gene` is a name."""
    head = file.head()
    wide = find_header(head, lambda cells: len(cells) > 1 and bool(_places(cells)), "\t,;")
    return wide or find_header(head.head(1), lambda cells: bool(_places(cells)), "\t")


def _places(cells: list[str]) -> list[int]:
    names = [plain_name(cell) for cell in cells]
    return [names.index(name) for name in _HEADERS if name in names]
