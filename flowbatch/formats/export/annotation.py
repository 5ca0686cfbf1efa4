"""What the annotation calls a path and its gene."""

import polars as pl

from flowbatch.tables.batch import GENE_INDEX

NAMES = ("reference_id", "ref_gene_id", "gene_name")
"""Lists of text, null where nothing is known. The first two are StringTie's words."""

_STORED = dict(zip(NAMES, ("transcript", "gene_id", "gene_name"), strict=True))


def with_references(rows: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """The rows with those of `NAMES` that the true paths can give.

    A path takes them from the transcripts with just its nodes. Other rows take their gene's names.
    """
    names = {name: _distinct(stored) for name, stored in _STORED.items() if stored in truth}
    if "nodes" in rows:
        equal = truth.group_by(GENE_INDEX, "nodes").agg(**names)
        rows = rows.join(equal, [GENE_INDEX, "nodes"], "left", maintain_order="left")
    if "gene_name" in truth:
        genes = truth.group_by(GENE_INDEX).agg(of_gene=names["gene_name"])
        rows = rows.join(genes, GENE_INDEX, "left", maintain_order="left")
        own = pl.coalesce("gene_name", "of_gene") if "gene_name" in rows else pl.col("of_gene")
        rows = rows.with_columns(gene_name=own).drop("of_gene")
    return rows.with_columns(
        pl.when(pl.col(name).list.len() > 0).then(name) for name in NAMES if name in rows
    )


def with_own_names(truth: pl.DataFrame, genes: pl.Series) -> pl.DataFrame:
    """True paths with `NAMES`, where those say more than the path's own name and its gene."""
    if "gene_id" in truth:
        differs = pl.col("gene_id") != genes.cast(pl.String).gather(truth[GENE_INDEX])
        truth = truth.with_columns(ref_gene_id=pl.when(differs).then(pl.concat_list("gene_id")))
    if "gene_name" in truth:
        name = pl.col("gene_name")
        truth = truth.with_columns(pl.when(name.is_not_null()).then(pl.concat_list(name)))
    return truth


def _distinct(column: str) -> pl.Expr:
    return pl.col(column).drop_nulls().unique().sort()
