"""A file's format, from its content."""

import re
from collections.abc import Mapping
from enum import Enum

from flowbatch.formats.bed import NOT_A_ROW
from flowbatch.formats.edge_table import edge_header
from flowbatch.formats.text import TextFile, bare_name, quoted


class Format(Enum):
    """What `import` reads. The values are for messages."""

    GRAPH = "a text graph"
    TABLE = "an edge table"
    GTF = "GTF"
    GFF3 = "GFF3"
    BED = "BED12"

    @property
    def is_annotation(self) -> bool:
        """Whether it lists transcripts."""
        return self not in (Format.GRAPH, Format.TABLE)


_GFF_ROW = re.compile(
    r'(?:(?:[^\t]*\t){3}|(?:\S+ +){3})\S+\s+\S+\s+\S+\s+[-+.?"]+\s+\S+(?:\s+(.*))?'
)
_BED_ROW = re.compile(r'\S+\s+-?\d+\s+-?\d+\s+(?:[^\t]+\t[^\t]+|\S+\s+\S+)\s+[-+.?"]+(\s.*)?')
_GFF3_ATTRIBUTE = re.compile(r'"?[^\s=;"]+=')
_GRAPH_ROW = re.compile(r"\d+|\S+\s+\S+(\s+[-+]?[\d.][\d.eE+-]*){1,2}|\d+\s+\d+")


def annotation_format(file: TextFile) -> Format | None:
    """The format of an annotation, or None for any other file."""
    rows = [text.strip() for text in file.head(NOT_A_ROW)["text"] if len(text) < 100_000]
    if found := [match[1] or "" for match in map(_GFF_ROW.fullmatch, rows) if match]:
        is_gff3 = any(map(_GFF3_ATTRIBUTE.match, found))
        return Format.GFF3 if is_gff3 else Format.GTF
    return Format.BED if any(map(_BED_ROW.fullmatch, rows)) else None


def detect(file: TextFile, columns: Mapping[str, str]) -> Format:
    """The format of a file whose columns, if it is a table, may have these names."""
    head, rows = file.head(), file.head(NOT_A_ROW)
    if not head.height:
        raise file.error(None, "the file is empty.")
    first = rows["text"][0].strip() if rows.height else ""
    has_title = head["text"][0].lstrip().startswith("#")
    header = edge_header(head, columns)
    # A graph may have nodes called u and v, or a comment that lists its columns.
    if header and not (first.isdecimal() and (has_title or rows["line"][0] < header.line)):
        return Format.TABLE
    if found := annotation_format(file):
        return found
    line = rows["line"][0] if rows.height else None
    suffix = bare_name(file.path).suffix.lower()
    if suffix in (".gtf", ".gff", ".gff3", ".bed") and not first.isdecimal():
        raise file.error(line, f"expected a row of GTF, GFF3 or BED12, not {quoted(first)}.")
    is_table = suffix in (".csv", ".tsv") or "," in first or ";" in first
    if _GRAPH_ROW.fullmatch(first) or (has_title and not is_table):
        return Format.GRAPH
    raise file.error(
        line,
        f"{quoted(first)} does not start a text graph, GTF, GFF3 or BED12, and is no header with "
        "the columns src and dst. To name those, use --column src=NAME --column dst=NAME.",
    )
