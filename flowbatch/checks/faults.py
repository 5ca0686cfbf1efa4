"""What a check has found. A rule reports a fault as a row: the gene's index and one sentence."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import polars as pl

from flowbatch.tables.batch import GENE_INDEX

KEPT_FAULTS = 1000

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


@dataclass(frozen=True)
class CheckReport:
    """The verdict on an input, or on a result beside its input."""

    n_genes: int
    """The genes in the input."""
    n_invalid: int
    """Those that are invalid. That is no fault of a result which calls them so."""
    n_faulty: int
    """The genes with a fault."""
    faults: pl.DataFrame
    """The key and the first `fault` of up to 1,000 of those genes."""
    run_faults: tuple[str, ...] = ()
    """Where `run.json` or the GTF disagrees with the tables, or those do not fit as a whole."""
    stray_constraints: int = 0
    """The rows of constraints for genes that the input does not have."""
    statuses: Counter[str] = field(default_factory=Counter)
    """The number of genes with each status in the result."""
    n_rows: Counter[str] = field(default_factory=Counter)
    """The number of rows in each of the result's tables."""

    @property
    def ok(self) -> bool:
        """Whether no fault was found."""
        return not self.n_faulty and not self.run_faults

    def __bool__(self) -> bool:
        return self.ok

    def __add__(self, other: "CheckReport") -> "CheckReport":
        return CheckReport(
            self.n_genes + other.n_genes,
            self.n_invalid + other.n_invalid,
            self.n_faulty + other.n_faulty,
            pl.concat([self.faults, other.faults]).head(KEPT_FAULTS).rechunk(),
            self.run_faults + other.run_faults,
            self.stray_constraints + other.stray_constraints,
            self.statuses + other.statuses,
            self.n_rows + other.n_rows,
        )

    def __repr__(self) -> str:
        found = [f"{self.n_faulty:,} genes have a fault"] * bool(self.n_faulty)
        verdict = "; ".join([*found, *self.run_faults]) or "no fault"
        return f"<flowbatch check of {self.n_genes:,} genes, {self.n_invalid:,} invalid: {verdict}>"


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
