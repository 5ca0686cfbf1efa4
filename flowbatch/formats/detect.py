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


_STRANDS = ("+", "-", ".", "?")
_GFF3_ATTRIBUTE = re.compile(r'[^\s=;"]+=')
_GRAPH_ROW = re.compile(r"\S+\s+\S+(\s+[-+]?[\d.][\d.eE+-]*){1,2}|\d+\s+\d+")


def annotation_format(file: TextFile) -> Format | None:
    """The format of an annotation, by the field that holds a strand. None for any other file."""
    rows = [_fields(text) for text in file.head(NOT_A_ROW)["text"]]
    features = [row for row in rows if len(row) > 7 and row[6] in _STRANDS and row[3][:1].isdigit()]
    if features:
        is_gff3 = any(_GFF3_ATTRIBUTE.match(row[8]) for row in features if len(row) > 8)
        return Format.GFF3 if is_gff3 else Format.GTF
    is_bed = any(len(row) > 5 and row[5] in _STRANDS and row[2][:1].isdigit() for row in rows)
    return Format.BED if is_bed else None


def _fields(text: str) -> list[str]:
    text = text.strip()
    return [field.strip(' "') for field in text.split("\t" if "\t" in text else None, 8)]


def detect(file: TextFile, columns: Mapping[str, str]) -> Format:
    """The format of a file whose columns, if it is a table, may have these names."""
    head, rows = file.head(), file.head(NOT_A_ROW)
    line, first = (rows["line"][0], rows["text"][0].strip()) if rows.height else (None, "")
    if first.isdecimal():
        return Format.GRAPH
    if edge_header(head, columns):
        return Format.TABLE
    if found := annotation_format(file):
        return found
    suffix = bare_name(file.path).suffix.lower()
    if suffix in (".gtf", ".gff", ".gff3", ".bed") or head["text"][0].startswith("##gff-version"):
        raise file.error(line, f"expected a row of GTF, GFF3 or BED12, not {quoted(first)}.")
    has_title = head["text"][0].lstrip().startswith("#")
    is_table = suffix in (".csv", ".tsv") or "," in first or ";" in first
    if _GRAPH_ROW.fullmatch(first) or (has_title and not is_table):
        return Format.GRAPH
    if "tpm" in first.lower().split():
        advice = "Import an annotation with --abundance before such files."
        raise file.error(None, f"it holds abundances. {advice}")
    raise file.error(
        line,
        f"{quoted(first)} does not start a text graph, GTF, GFF3 or BED12, and is no header with "
        "the columns src and dst. To name those, use --column src=NAME --column dst=NAME.",
    )
