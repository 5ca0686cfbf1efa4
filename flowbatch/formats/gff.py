"""Transcripts in GTF and GFF3, which differ only in their last field."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

import polars as pl

from flowbatch.formats.bed import NOT_A_ROW
from flowbatch.formats.exons import (
    MEASURE,
    Annotation,
    detached,
    positions,
    sound_rows,
    sound_transcripts,
    split_fields,
    strand,
    unquoted,
)
from flowbatch.formats.text import MAX_LINE, Block, TextFile, quoted
from flowbatch.formats.values import as_numbers

MEASURES = ("TPM", "FPKM", "RPKM", "cov", "expression", "weight")
"""The attributes that state a transcript's abundance, best first."""

_BLOCK_SIZE = MAX_LINE  # Lines are long, and each block costs dozens of queries.
_FIELDS = ["chrom", "source", "feature", "start", "end", "score", "strand", "phase", "attributes"]
_TRANSCRIPTS = ["transcript", "mrna"]
_PARTS = ["cds", "utr", "five_prime_utr", "three_prime_utr", "start_codon", "stop_codon", "intron"]
_PASSED_OVER = NOT_A_ROW + r"|^([^\t]*\t){2}(?i:" + "|".join(_PARTS) + r")(\t[^\t]+){5}"
"""The lines that are not worth splitting."""
_SEQUENCES = re.compile(rb"\n(?:##FASTA|>)")
_ESCAPES = {"%3B": ";", "%22": '"'}
"""GTF has no escapes, but other tools cannot read these two in a value, so `export` writes them."""
_KEY = ["chrom", "id"]
_ATTRIBUTES, _FEATURE = pl.col("attributes"), pl.col("feature")
_SPAN = pl.col("end") - pl.col("start")


def read_gff(
    file: TextFile, is_gff3: bool, measures: Sequence[str] = MEASURES, skip_invalid: bool = False
) -> Annotation:
    """The transcripts that a file's exon rows make. An id names one on each chromosome."""
    read = _gff3_rows if is_gff3 else _gtf_rows

    def parse(file: TextFile, block: Block) -> tuple[pl.DataFrame, pl.DataFrame]:
        exons, described = read(file, _features(file, block, skip_invalid), measures, skip_invalid)
        exons = exons.select(*_KEY, "strand", "start", "end")
        return detached(exons), detached(_with_numbers(file, described))

    exon_parts, described_parts = zip(*file.map_blocks(parse, _feature_blocks(file)), strict=True)
    exons = pl.concat(exon_parts)
    if not exons.height:
        raise file.error(None, "it has no exon rows, and transcripts are made of those.")
    described = (
        pl.concat(described_parts, how="diagonal")
        .sort("is_transcript", descending=True, maintain_order=True)
        .group_by(_KEY, maintain_order=True)
        .agg(pl.all().first(ignore_nulls=True))
    )
    if is_gff3:
        genes = described.select("chrom", parent="id", symbol=pl.coalesce("gene_name", "name"))
        described = described.join(genes, ["chrom", "parent"], "left", maintain_order="left")
        described = described.with_columns(pl.coalesce("gene_name", "symbol"))
    owners = exons.unique(_KEY, keep="first", maintain_order=True).select(*_KEY, "strand")
    for name in (bare := described.filter("is_transcript").join(owners, _KEY, "anti"))["id"][:1]:
        file.report.skip("transcripts without exon rows", bare.height, quoted(name))
    owners = owners.join(described, _KEY, "left", maintain_order="left")
    exons = exons.join(owners.select(_KEY).with_row_index("owner"), _KEY).drop(_KEY)
    _notice_lost_exons(file, owners, exons)
    transcripts = owners.select(
        pl.coalesce("transcript", "id").alias("transcript"),
        *["chrom", "strand", "gene_id", "gene_name", "version", pl.col("id").alias("alias")],
        *(MEASURE + name for name in measures if MEASURE + name in owners),
    )
    return sound_transcripts(file, transcripts, exons)


def _notice_lost_exons(file: TextFile, owners: pl.DataFrame, exons: pl.DataFrame) -> None:
    """Tell of transcript rows that reach further than their exons, as in a file cut short."""
    found = exons.group_by("owner").agg(span=pl.col("end").max() - pl.col("start").min())
    if len(names := owners.filter(pl.col("span") > found.sort("owner")["span"])["id"]):
        file.report.notice(
            f"Transcripts in {file.path} that are longer than their exon rows reach, and so may "
            f"lack some: {len(names):,} (first: {quoted(names[0])})."
        )


def _feature_blocks(file: TextFile) -> Iterator[Block]:
    """The file up to the sequences that may follow its features."""
    for block in file.blocks(_BLOCK_SIZE):
        if b">" in block.data or b"#" in block.data:
            data = b"\n" + block.data
            if tail := _SEQUENCES.search(data):
                yield Block(data[1 : tail.start()] + b"\n", block.first_line)
                return
        yield block


def _features(file: TextFile, block: Block, skip_invalid: bool) -> pl.DataFrame:
    """The rows that may be exons or describe their transcripts."""
    rows = split_fields(block.lines().filter(~pl.col("text").str.contains(_PASSED_OVER)), _FIELDS)
    is_short = pl.col("phase").is_null()
    feature = unquoted(_FEATURE).str.to_lowercase().replace("pseudogenic_exon", "exon")
    rows = rows.drop("source", "score").with_columns(feature)
    rows = rows.filter(is_short | ~_FEATURE.is_in(_PARTS))
    rows = rows.with_columns(
        unquoted(pl.col("chrom")),
        positions(rows["start"]) - 1,
        positions(rows["end"]),
        strand(pl.col("strand")),
        _ATTRIBUTES.fill_null(""),
    )
    start, end, is_exon = pl.col("start"), pl.col("end"), _FEATURE == "exon"
    faults = {
        "there are fewer than the 9 fields of GTF and GFF3": is_short,
        "start or end is not a position from 1 to 2^40": (
            is_exon & (start.is_null() | end.is_null() | (start < 0))
        ),
        "the start is after the end": is_exon & (start >= end),
        "the strand is not +, - or .": is_exon & pl.col("strand").is_null(),
    }
    rows = sound_rows(file, rows, faults, skip_invalid)
    if (in_quotes := rows["attributes"].str.starts_with('"')).any():  # Saved by a spreadsheet.
        inside = _ATTRIBUTES.str.strip_chars().str.slice(1).str.strip_suffix('"')
        inside = inside.str.replace_all('""', '"')
        rows = rows.with_columns(attributes=pl.when(in_quotes).then(inside).otherwise(_ATTRIBUTES))
    return rows.with_columns(is_transcript=~is_exon)


def _gtf_rows(
    file: TextFile, rows: pl.DataFrame, measures: Sequence[str], skip_invalid: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The exons, and rows that describe their transcripts."""
    rows = rows.filter(_FEATURE.is_in(["exon", *_TRANSCRIPTS]))
    rows = rows.with_columns(id=_gtf_value(rows["attributes"], "transcript_id"))
    nameless = {"the transcript_id is missing": pl.col("id").is_null() & (_FEATURE == "exon")}
    rows = sound_rows(file, rows, nameless, skip_invalid).drop_nulls("id")
    described = rows.filter(pl.struct(*_KEY, "is_transcript").is_first_distinct())
    text = described["attributes"]
    measures = _mentioned(text, measures)
    described = described.select(
        *["line", *_KEY, "is_transcript"],
        *(_gtf_value(text, name).alias(MEASURE + name) for name in measures),
        span=pl.when("is_transcript").then(_SPAN),
        transcript="id",
        gene_id=_gtf_value(text, "gene_id"),
        gene_name=_gtf_value(text, "gene_name"),
        version=_gtf_value(text, "transcript_version"),
    )
    described = described.with_columns(pl.col("transcript", "gene_id").str.replace_many(_ESCAPES))
    if "cov" in measures:  # On an exon row, it is the coverage of that exon alone.
        described = described.with_columns(pl.when("is_transcript").then(pl.col(MEASURE + "cov")))
    return rows.filter(_FEATURE == "exon"), described


def _mentioned(attributes: pl.Series, names: Sequence[str]) -> list[str]:
    """The names that may be attributes here. Most files have none of them."""
    found = attributes.str.extract_many(list(names), overlapping=True).explode().unique()
    return [name for name in names if name in found.to_list()]


def _gtf_value(attributes: pl.Series, name: str) -> pl.Series:
    """An attribute's value; null where it is missing or empty."""
    start = rf"(?:^|[;\s]){pl.escape_regex(name)}\s+"
    # Finding the whole pair and cutting it is three times as fast as a group in the pattern.
    pairs = pl.lit(attributes).str.extract(start + '"[^"]*"', 0)
    values = pl.select(pairs.str.splitn('"', 3).struct[1]).to_series()
    if (
        values.has_nulls()
        and (bare := values.is_null() & attributes.str.contains(name, literal=True)).any()
    ):
        outside = attributes.filter(bare).str.replace_all('"[^"]*"', '""')
        values = values.scatter(
            bare.arg_true(), outside.str.extract(start + r'([^";\s]+)\s*(?:;|$)')
        )
    value = pl.lit(values).str.strip_chars()
    return pl.select(pl.when(value != "").then(value)).to_series()


def _gff3_rows(
    file: TextFile, rows: pl.DataFrame, measures: Sequence[str], skip_invalid: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The exons, once for each of their parents, and the rows that may be those parents."""
    rows = rows.with_columns(parent=_gff3_value("Parent"))
    orphan = {"the exon has no Parent": pl.col("parent").is_null() & (_FEATURE == "exon")}
    rows = sound_rows(file, rows, orphan, skip_invalid)
    exons = rows.filter(_FEATURE == "exon").with_columns(id=pl.col("parent").str.split(","))
    exons = exons.explode("id").with_columns(pl.col("id").str.strip_chars())
    name = _gff3_value("ID")
    gene = pl.coalesce(
        pl.col("parent").str.extract("^[^,]*", 0).str.strip_prefix("gene:"),
        _gff3_value("(?:gene_id|geneID)"),
        pl.when(_FEATURE.str.ends_with("gene")).then(name),
    )
    described = rows.filter(_FEATURE != "exon")
    measures = _mentioned(described["attributes"], measures)
    described = described.select(
        *["line", "chrom"],
        *(_gff3_value(pl.escape_regex(name)).alias(MEASURE + name) for name in measures),
        id=name,
        is_transcript=_FEATURE.is_in(_TRANSCRIPTS),
        span=pl.when(_FEATURE.is_in(_TRANSCRIPTS)).then(_SPAN),
        transcript=_gff3_value("transcript_id"),
        gene_id=gene,
        gene_name=_gff3_value("(?:gene_name|gene)"),
        name=_gff3_value("Name"),
        parent=pl.col("parent").str.extract("^[^,]*", 0),
        version=_gff3_value("(?:transcript_)?version"),
    )
    return _decoded(exons, _KEY), _decoded(
        described, [*_KEY, "transcript", "gene_id", "gene_name", "name", "parent"]
    )


def _gff3_value(name: str) -> pl.Expr:
    return _ATTRIBUTES.str.extract(f"(?:^|;) *{name}=([^;]+)").str.strip_chars()


def _decoded(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """The rows with GFF3's escapes, such as `%3B`, undone in these columns."""
    for name in columns:
        escaped = rows[name].filter(rows[name].str.contains("%", literal=True)).unique()
        if len(escaped):
            rows = rows.with_columns(pl.col(name).replace({old: unquote(old) for old in escaped}))
    return rows


def _with_numbers(file: TextFile, rows: pl.DataFrame) -> pl.DataFrame:
    for column in [name for name in rows.columns if name.startswith(MEASURE)]:
        numbers, wrong = as_numbers(text := rows[column].replace(".", None))
        if wrong is not None:
            name = column.removeprefix(MEASURE)
            raise file.error(rows["line"][wrong], f"{name} {quoted(text[wrong])} is not a number.")
        rows = rows.with_columns(numbers)
    return rows.drop("line")
