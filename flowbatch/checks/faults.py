"""How a rule reports what it finds: a row with the gene's index and one sentence."""

from collections.abc import Iterable

import polars as pl

from flowbatch.tables.batch import GENE_INDEX

GENE = GENE_INDEX
NO_FAULTS = pl.DataFrame(schema={GENE: pl.Int64, "fault": pl.String})

src, dst = pl.col("src"), pl.col("dst")
EDGE_NAME = (
    pl.when(src.is_null())
    .then(pl.format("the start at node {}", dst))
    .when(dst.is_null())
    .then(pl.format("the end at node {}", src))
    .otherwise(pl.format("edge {} -> {}", src, dst))
)


def faults(
    rows: pl.DataFrame, wrong: pl.Expr, template: str, *values: str | pl.Expr
) -> pl.DataFrame:
    """A fault for each row where `wrong` is true or null. `values` fill the template's `{}`."""
    found = rows.filter(wrong.fill_null(True))
    if found.is_empty():
        return NO_FAULTS
    texts = [_text(found, value) for value in values]
    sentence = pl.format(template, *texts) if texts else pl.lit(template)
    return found.select(pl.col(GENE).cast(pl.Int64), fault=sentence)


def differs(stated: pl.Expr, due: pl.Expr, leeway: pl.Expr | float = 0.0) -> pl.Expr:
    """Whether a stated figure is further from the right one than `leeway` and float error allow."""
    return (stated - due).abs() > leeway + 1e-9 * due.abs()


def first_of_each_gene(found: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Each gene's fault under the earliest rule, whatever the order of that rule's rows."""
    by_rule = [rows.sort(GENE, "fault") for rows in found]
    return pl.concat([NO_FAULTS, *by_rule]).unique(GENE, keep="first").sort(GENE)


def without(rows: pl.DataFrame, genes: pl.DataFrame) -> pl.DataFrame:
    """The rows of all other genes."""
    return rows.join(genes, GENE, "anti", maintain_order="left") if genes.height else rows


def _text(rows: pl.DataFrame, value: str | pl.Expr) -> pl.Expr:
    column = pl.col(value) if isinstance(value, str) else value
    text = column.cast(pl.String)
    if rows.head(0).select(column).dtypes[0].is_float():
        text = text.str.strip_suffix(".0")
    return text.fill_null("null")
