"""Everything that is known about one gene of a result, for its picture."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import polars as pl

from flowbatch.api.views import open_origin
from flowbatch.errors import UsageError
from flowbatch.formats.transcripts import edges_of_paths
from flowbatch.tables.dataset import Dataset, Source
from flowbatch.tables.pieces import reading
from flowbatch.tables.result import Result
from flowbatch.tables.schema import polars_schema

MAX_EDGES = 3000


@dataclass(frozen=True)
class GeneView:
    """One gene, and one solution of it."""

    gene: dict[str, Any]
    """Its row of `genes`."""
    paths: pl.DataFrame
    edges: pl.DataFrame
    """`src`, `dst` and `flow`, which is null where it is unknown. Parallel edges are added up."""
    arcs_show: str
    """What `flow` is."""
    nodes: pl.DataFrame | None


def view_gene(
    result: Result, gene: str, sample: str | None, solution: int, dataset: Source
) -> GeneView:
    """Gather a gene. If the input has gone, the edges are those that the paths make."""
    if result.options.get("form", "raw") != "raw":
        raise UsageError("these safe paths are in a compact form. Run flowbatch expand first.")
    row = _find_gene(result, gene, sample)
    if row["n_edges"] > MAX_EDGES:
        raise UsageError(f"{gene} has {row['n_edges']:,} edges, and a picture holds {MAX_EDGES:,}.")
    key = {column: str(row[column]) for column in result.key}
    with ExitStack() as stack:
        origin = result.tables
        if not origin.has("edges"):
            origin = open_origin(stack, result, origin, dataset, [gene]) or origin
        edges, nodes = (_rows(origin, name, key) for name in ("edges", "nodes"))
    paths = _rows(result.tables, "paths", key)
    paths = pl.DataFrame(schema=polars_schema("paths")) if paths is None else paths
    n_solutions = paths["solution"].n_unique()
    if solution >= max(n_solutions, 1):
        raise UsageError(
            f"{gene} has no solution {solution}: it has {n_solutions}, counted from 0."
        )
    paths = paths.filter(solution=solution).sort("path")
    if edges is None or edges.is_empty():
        if result.task != "decompose" or paths.is_empty():
            raise UsageError(f"the edges of {gene} are not at hand. Give its input with --dataset.")
        return GeneView(row, paths, _merged(edges_of_paths(paths, ["gene"])), "paths' flow", nodes)
    if "flow_min" in edges and "flow" not in edges:
        edges = edges.with_columns(flow=pl.mean_horizontal("flow_min", "flow_max"))
        return GeneView(row, paths, _merged(edges), "middle of interval", nodes)
    return GeneView(row, paths, _merged(edges), "flow" if "flow" in edges else "edge", nodes)


def _find_gene(result: Result, gene: str, sample: str | None) -> dict[str, Any]:
    if sample is not None and "sample" not in result.key:
        raise UsageError("the result has no samples. Drop --sample.")
    rows = _rows(result.tables, "genes", {"gene": gene})
    if rows is None or rows.is_empty():
        names = result.scan("genes").select(pl.col("gene").cast(pl.String))
        near = names.filter(pl.col("gene").str.contains(gene, literal=True)).head(3).collect()
        like = near if near.height else names.head(3).collect()
        examples = ", ".join(map(repr, like["gene"].unique(maintain_order=True))) or "none"
        raise UsageError(f"the result has no gene {gene!r}. Its genes include {examples}.")
    chosen = rows if sample is None else rows.filter(pl.col("sample").cast(pl.String) == sample)
    if chosen.height != 1 and "sample" in rows:
        samples = ", ".join(map(str, rows["sample"].sort().head(5))) + ", ..." * (rows.height > 5)
        raise UsageError(f"choose one of the samples of {gene} with --sample: {samples}.")
    return chosen.row(0, named=True)


def _rows(dataset: Dataset, name: str, key: dict[str, str]) -> pl.DataFrame | None:
    if not dataset.has(name):
        return None
    table = dataset.table(name)
    matches = [pl.col(c).cast(pl.String) == value for c, value in key.items() if c in table.key]
    with reading(table.label):
        return table.scan().filter(matches).collect(engine="streaming")


def _merged(edges: pl.DataFrame) -> pl.DataFrame:
    flow = pl.col("flow").cast(pl.Float64) if "flow" in edges else pl.lit(None, pl.Float64)
    rows = edges.select("src", "dst", flow=pl.when(flow.is_finite()).then(flow))
    total = pl.when(pl.col("flow").count() > 0).then(pl.sum("flow"))
    return rows.group_by("src", "dst").agg(flow=total).sort("src", "dst")
