"""Placed transcripts as GTF, GFF3 and BED12."""

import polars as pl

from flowbatch.formats.export.spelling import escaped, gene_name, number, text_of, word

SOURCE = "flowbatch"

_GFF3_RESERVED = ";=&,%"


def gtf_text(transcripts: pl.DataFrame, exons: pl.DataFrame) -> bytes:
    """A transcript row with the weight as an attribute, then its exon rows."""

    def attributes(values: dict[str, pl.Expr]) -> pl.Expr:
        pairs = [pl.format(f'{name} "{{}}";', escaped(v, '";')) for name, v in values.items()]
        return pl.concat_str(pairs, separator=" ", ignore_nulls=True)

    transcripts = _with_gene_id(transcripts)
    ids = attributes({"gene_id": pl.col("gene_id"), "transcript_id": pl.col("name")})
    everything = pl.concat_str(ids, attributes(_facts(transcripts)), separator=" ")
    return _features(transcripts, exons, everything.str.strip_chars_end(), ids)


def gff3_text(transcripts: pl.DataFrame, exons: pl.DataFrame) -> bytes:
    """As `gtf_text`. Genes have no rows of their own: `geneID` names them."""

    def attributes(values: dict[str, pl.Expr]) -> pl.Expr:
        pairs = [f"{name}=" + escaped(value, _GFF3_RESERVED) for name, value in values.items()]
        return pl.concat_str(pairs, separator=";", ignore_nulls=True)

    transcripts = _with_gene_id(transcripts)
    own = attributes({"ID": pl.col("name"), "geneID": pl.col("gene_id"), **_facts(transcripts)})
    return _features(transcripts, exons, own, attributes({"Parent": pl.col("name")}))


def bed_text(transcripts: pl.DataFrame, exons: pl.DataFrame) -> bytes:
    """A line for each transcript. Its score is its weight, with the gene's heaviest as 1000."""
    start, weight = pl.col("start"), pl.col("weight")
    blocks = exons.with_columns(size=pl.col("end") - start, offset=start - start.min().over("row"))
    blocks = blocks.group_by("row").agg(pl.len(), "size", "offset")
    share = weight / weight.max().over([c for c in ("sample", "gene") if c in transcripts])
    score = (1000 * share).round().cast(pl.Int64, strict=False).fill_null(0).clip(0, 1000)
    fields = [
        *[word(pl.col("chrom")), start, "end", word(pl.col("name")), score, "strand"],
        *[start, start, pl.lit("0,0,0"), "len"],
        pl.col("size", "offset").cast(pl.List(pl.String)).list.join(","),
    ]
    rows = transcripts.join(blocks, "row", maintain_order="left")
    return text_of(rows.select(pl.concat_str(fields, separator="\t")).to_series())


def _with_gene_id(transcripts: pl.DataFrame) -> pl.DataFrame:
    return transcripts.with_columns(gene_id=gene_name(transcripts.select("gene")))


def _facts(transcripts: pl.DataFrame) -> dict[str, pl.Expr]:
    facts = {name: number(pl.col(name)) for name in ("weight", "excess") if name in transcripts}
    return facts | ({"sample": pl.col("sample")} if "sample" in transcripts else {})


def _features(
    transcripts: pl.DataFrame, exons: pl.DataFrame, of_transcript: pl.Expr, of_exon: pl.Expr
) -> bytes:
    shared = [pl.col("row"), word(pl.col("chrom")), pl.col("strand")]
    parents = transcripts.select(
        *shared, "start", "end", feature=pl.lit("transcript"), attributes=of_transcript
    )
    inherited = transcripts.select(*shared, feature=pl.lit("exon"), attributes=of_exon)
    rows = pl.concat([parents, exons.join(inherited, "row", maintain_order="left")], how="diagonal")
    line = pl.format(
        f"{{}}\t{SOURCE}\t{{}}\t{{}}\t{{}}\t.\t{{}}\t.\t{{}}",
        *map(pl.col, ["chrom", "feature", "start", "end", "strand", "attributes"]),
    )
    rows = rows.sort("row", maintain_order=True).with_columns(pl.col("start") + 1)
    return text_of(rows.select(line).to_series())
