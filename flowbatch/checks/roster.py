"""Rules for the `genes` table of any task."""

from collections.abc import Iterator

import polars as pl

from flowbatch.checks.faults import GENE, dst, faults, src
from flowbatch.tables.schema import statuses

status = pl.col("status")


def roster_faults(
    edges: pl.DataFrame, invalid: pl.DataFrame, tables: dict[str, pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    """Each input gene has one row, with its true size, and is `invalid` just if it is invalid."""
    genes, always = tables["genes"], pl.lit(True)
    sizes = edges.group_by(GENE).agg(
        nodes=src.append(dst).drop_nulls().n_unique(),
        edges=(src.is_not_null() & dst.is_not_null()).sum(),
    )
    for name, rows in tables.items():
        strangers = rows.select(GENE).unique().join(sizes, GENE, "anti")
        yield faults(strangers, always, f"it is in the result's {name}, and not in the input")
    yield faults(sizes.join(genes, GENE, "anti"), always, "it is missing from the result's genes")
    yield faults(genes.group_by(GENE).len(), pl.col("len") > 1, "it has {} rows in genes", "len")
    yield faults(genes, ~status.is_in(statuses()), "{} is no status", status)

    judged = genes.join(invalid, GENE, "left")
    called, is_invalid = status == "invalid", pl.col("fault").is_not_null()
    yield faults(judged, is_invalid & ~called, "it is called {}, but {}", status, "fault")
    yield faults(judged, called & ~is_invalid, "it is called invalid, but its input is valid")
    refused = genes.filter(status.is_in(["invalid", "infeasible"]))
    silent = pl.col("message").str.len_bytes() == 0
    yield faults(refused, silent, "it is {}, and no message says why", status)
    yield faults(refused, pl.col("n_paths") != 0, "it is {}, yet n_paths is {}", status, "n_paths")
    for name, rows in tables.items():
        if name != "genes":
            answered = refused.join(rows, GENE, "semi")
            yield faults(answered, always, f"it is {{}}, yet it has rows in {name}", status)

    measured = genes.filter(~called).join(sizes, GENE)
    for things in ("nodes", "edges"):
        wrong, template = pl.col(f"n_{things}") != pl.col(things), "is {}, and the input has {}"
        yield faults(measured, wrong, f"n_{things} {template}", f"n_{things}", things)
