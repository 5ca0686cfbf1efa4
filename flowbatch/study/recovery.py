"""Scores for whole paths: which of the true ones a decomposition or a cover has found."""

import polars as pl

from flowbatch.tables.batch import GENE_INDEX, Tables

_SAME_WEIGHT = 1e-6
"""Relative. Decimal flows are rounded, and the weights that add up to them with them."""


def score_recovery(paths: pl.DataFrame, truth: pl.DataFrame) -> Tables:
    """`gene_scores` and `transcript_scores`. Paths that are the same count as one."""
    route = [GENE_INDEX, "nodes", *(["edges"] if "edges" in paths and "edges" in truth else [])]
    weight, true_weight = pl.col("found_weight"), pl.col("weight")
    total = pl.when(true_weight.is_not_null().all()).then(true_weight.sum())
    found = paths.group_by(route).agg(found_weight=total).with_columns(found=True)
    known = truth.group_by(route).agg(weight=total).with_columns(true=True)
    both = found.join(known, route, "full", coalesce=True)
    correct = pl.col("found").fill_null(False) & pl.col("true").fill_null(False)
    rounding = _SAME_WEIGHT * pl.max_horizontal(weight, true_weight)
    rounding = (
        pl.when(true_weight == true_weight.round()).then(rounding.clip(0, 0.5)).otherwise(rounding)
    )
    same_weight = correct & ((weight - true_weight).abs() <= rounding)
    genes = both.group_by(GENE_INDEX).agg(
        n_true=pl.col("true").count().cast(pl.Int64),
        n_paths=pl.col("found").count().cast(pl.Int64),
        n_correct=correct.sum().cast(pl.Int64),
        exact_paths=correct.all(),
        exact_weights=same_weight.all(ignore_nulls=False),
    )
    transcripts = truth.join(found, route, "left", maintain_order="left").select(
        GENE_INDEX, "transcript", "weight", pl.col("found").fill_null(False), "found_weight"
    )
    return {"gene_scores": genes.sort(GENE_INDEX), "transcript_scores": transcripts}
