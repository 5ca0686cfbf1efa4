"""Scores averaged over all genes, and over the groups by size that the papers use."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from flowbatch.study.contigs import UNITS
from flowbatch.tables.batch import Tables


@dataclass(frozen=True)
class Grouping:
    """Classes of size. Each limit is the largest size of its class, and one class follows them."""

    column: str
    label: str
    limits: Sequence[int]

    def names(self) -> list[str]:
        """The name of each class."""
        firsts = [1, *(limit + 1 for limit in self.limits)]
        spans = [
            f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts, self.limits, strict=False)
        ]
        return [f"{span} {self.label}" for span in (*spans, f"{firsts[-1]}+")]

    def index(self) -> pl.Expr:
        """The class of each row; null where its size is."""
        above = (pl.col(self.column) > limit for limit in self.limits)
        return pl.sum_horizontal(above, ignore_nulls=False)


@dataclass(frozen=True)
class Metric:
    """The sum of `part` over the sum of `whole`, in the rows of a table where `part` is known."""

    name: str
    table: str
    grouping: Grouping
    part: pl.Expr
    whole: str | None = None
    """None counts rows, which gives a mean."""
    unit: str | None = None


_TRUE_PATHS = Grouping("n_true", "true paths", range(1, 11))
_GENE_SIZE = Grouping("n_nodes", "nodes in gene", (15, 50))
_LENGTH = Grouping("length_bases", "bases in transcript", (2000, 5000))
_CODING = Grouping("coding_bases", "coding bases", (1000, 2500))

_n_paths, _n_true, _n_correct = pl.col("n_paths"), pl.col("n_true"), pl.col("n_correct")
RECOVERY = (
    Metric("exact_weights", "gene_scores", _TRUE_PATHS, pl.col("exact_weights")),
    Metric("exact_paths", "gene_scores", _TRUE_PATHS, pl.col("exact_paths")),
    Metric("no_more_paths", "gene_scores", _TRUE_PATHS, _n_paths.is_between(1, _n_true)),
    Metric("precision", "gene_scores", _TRUE_PATHS, _n_correct, "n_paths"),
    Metric("recall", "gene_scores", _TRUE_PATHS, _n_correct, "n_true"),
)


def _contig_metrics(unit: str) -> Iterator[Metric]:
    for name, table, grouping in (
        ("precision", "gene_scores", _GENE_SIZE),
        ("max_coverage", "transcript_scores", _LENGTH),
        ("e_size", "transcript_scores", _LENGTH),
        ("coding_coverage", "transcript_scores", _CODING),
    ):
        yield Metric(name, table, grouping, pl.col(f"{name}_{unit}"), unit=unit)
    longest, length = pl.col(f"longest_{unit}"), pl.col(f"length_{unit}")
    yield Metric("improvement", "unitig_scores", _GENE_SIZE, longest / length, unit=unit)
    yield Metric("gain", "unitig_scores", _GENE_SIZE, longest - length, unit=unit)


CONTIGS = tuple(metric for unit in UNITS for metric in _contig_metrics(unit))

_SUMS = {"index": pl.Int64, "size": pl.Int64, "part": pl.Float64, "count": pl.Int64}


def partial_sums(scores: Tables, metrics: Sequence[Metric]) -> pl.DataFrame:
    """What one batch adds to the summary."""
    sums = [pl.DataFrame(schema=_SUMS)]
    for index, metric in enumerate(metrics):
        rows = scores.get(metric.table, pl.DataFrame())
        if set(metric.part.meta.root_names()) <= set(rows.columns):
            known = rows.filter(metric.part.cast(pl.Float64).is_finite())
            by_size = known.group_by(size=metric.grouping.index()).agg(
                part=metric.part.sum(), count=pl.sum(metric.whole) if metric.whole else pl.len()
            )
            sums.append(by_size.select(pl.lit(index).alias("index"), pl.all()))
    return pl.concat(sums, how="vertical_relaxed")


def summarise(sums: Iterable[pl.DataFrame], metrics: Sequence[Metric]) -> pl.DataFrame:
    """`metric`, `unit`, `group`, `value`, and the `count` of things that the value is about."""
    by_size = pl.concat(sums)
    overall = by_size.with_columns(size=pl.lit(-1, pl.Int64))
    totals = pl.concat([overall, by_size.drop_nulls("size")]).group_by("index", "size").sum()
    rows = []
    for index, size, part, count in totals.filter(pl.col("count") > 0).sort("index", "size").rows():
        metric = metrics[index]
        group = "all" if size < 0 else metric.grouping.names()[size]
        rows.append((metric.name, metric.unit, group, round(part / count, 10), count))
    schema = dict.fromkeys(("metric", "unit", "group"), pl.String)
    return pl.DataFrame(rows, {**schema, "value": pl.Float64, "count": pl.Int64}, orient="row")
