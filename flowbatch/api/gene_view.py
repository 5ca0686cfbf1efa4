"""Everything that is known about one gene of a result, for its picture."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from flowbatch.api.gene_names import ambiguity, find_genes, gene_listing
from flowbatch.api.inputs import Origin
from flowbatch.errors import UsageError
from flowbatch.formats.export.annotation import with_references
from flowbatch.formats.transcripts import edges_of_paths
from flowbatch.tables.batch import GENE_INDEX
from flowbatch.tables.dataset import Dataset, Source
from flowbatch.tables.files import reading
from flowbatch.tables.result import Result
from flowbatch.tables.schema import polars_schema
from flowbatch.tables.table import Table

MAX_EDGES = 3000


@dataclass(frozen=True)
class GeneView:
    """One gene, and one solution of it."""

    task: str
    noise: str | None
    """The noise model that the paths were fitted under."""
    gene: dict[str, Any]
    """Its row of `genes`."""
    gene_names: list[str]
    """What the annotation calls it."""
    paths: pl.DataFrame
    """With `reference_id`, if the input has annotated transcripts."""
    edges: pl.DataFrame
    """`src`, `dst` and `flow`, which is null where it is unknown. Parallel edges are added up.

    Intervals also have `flow_min` and `flow_max`. Where the answer need not give each edge just
    its `flow`, `fitted` is what it does give.
    """
    arcs_show: str
    """What `flow` is."""
    nodes: pl.DataFrame | None


def view_gene(
    result: Result, gene: str, sample: str | None, solution: int, dataset: Source
) -> GeneView:
    """Gather a gene. If the input has gone, the edges are those that the paths make."""
    if result.options.get("form", "raw") != "raw":
        raise UsageError("these safe paths are in a compact form. Run flowbatch expand first.")
    with ExitStack() as stack:
        origin = Origin(stack, result, result.tables, None if result.has("edges") else dataset)
        row = _find_gene(result, gene, sample, origin)
        if (n_edges := row["n_edges"]) > MAX_EDGES:
            raise UsageError(f"{gene} has {n_edges:,} edges, and a picture holds {MAX_EDGES:,}.")
        key = {column: str(row[column]) for column in result.key}
        holder = origin.holder("edges")
        edges = _rows(_table(holder, "edges"), key)
        nodes = _rows(holder.table("nodes"), key) if holder and holder.has_coordinates else None
        truth = _rows(origin.annotation(), key)
    paths = _solution(result, gene, key, solution)
    names = []
    if truth is not None and truth.height:
        truth = truth.cast({"nodes": paths.schema["nodes"]}, strict=False)
        only_gene = pl.lit(0).alias(GENE_INDEX)
        paths = with_references(paths.with_columns(only_gene), truth.with_columns(only_gene))
        names = sorted(set(truth["gene_name"].drop_nulls())) if "gene_name" in truth else []
    if edges is not None and edges.height:
        arcs, meaning = _arcs(result, edges, paths)
    elif result.task == "decompose" and paths.height:
        arcs, meaning = _merged(edges_of_paths(paths, ["gene"])), "paths' flow"
    else:
        raise UsageError(f"the edges of {gene} are not at hand. Give its input with --dataset.")
    noise = result.options.get("noise")
    return GeneView(result.task, noise, row, names, paths, arcs, meaning, nodes)


def _solution(result: Result, gene: str, key: dict[str, str], solution: int) -> pl.DataFrame:
    paths = _rows(_table(result.tables, "paths"), key)
    paths = pl.DataFrame(schema=polars_schema("paths")) if paths is None else paths
    n_solutions = paths["solution"].n_unique()
    if solution >= max(n_solutions, 1):
        raise UsageError(
            f"{gene} has no solution {solution}: it has {n_solutions}, counted from 0."
        )
    return paths.filter(solution=solution).sort("path")


def _arcs(result: Result, edges: pl.DataFrame, paths: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """A view's `edges` and `arcs_show`."""
    if result.task == "correct" and "measured" in edges:
        return _merged(edges.with_columns(flow="measured", fitted="flow")), "measured flow"
    if result.task == "decompose" and result.options.get("flow_on") == "nodes":
        edges, meaning = edges.select("src", "dst"), "edge"
        if paths.height:
            carried = edges_of_paths(paths, ["gene"]).cast(edges.schema, strict=False)  # type: ignore[arg-type]
            unused = edges.with_columns(flow=0.0)
            return _merged(pl.concat([carried, unused], how="diagonal_relaxed")), "paths' flow"
    elif "flow_min" in edges and "flow" not in edges:
        edges = edges.with_columns(flow=pl.mean_horizontal("flow_min", "flow_max"))
        meaning = "interval"
    elif result.options.get("noise") or result.options.get("trust"):
        meaning = "measured flow"
    else:
        return _merged(edges), "flow" if "flow" in edges else "edge"
    arcs = _merged(edges)
    if result.task != "decompose" or paths.is_empty():
        return arcs, meaning
    fitted = _merged(edges_of_paths(paths, ["gene"])).rename({"flow": "fitted"})
    fitted = fitted.cast(dict.fromkeys(("src", "dst"), arcs.schema["src"]), strict=False)
    arcs = arcs.join(fitted, ["src", "dst"], "left", nulls_equal=True, maintain_order="left")
    return arcs.with_columns(pl.col("fitted").fill_null(0)), meaning


def _find_gene(result: Result, name: str, sample: str | None, origin: Origin) -> dict[str, Any]:
    if sample is not None and "sample" not in result.key:
        raise UsageError("the result has no samples. Drop --sample.")
    found = find_genes(gene_listing(result.tables), pl.Series([name]), origin.annotation)["gene"]
    if found.is_empty():
        names = result.scan("genes").select(pl.col("gene").cast(pl.String))
        near = names.filter(pl.col("gene").str.contains(name, literal=True)).head(3).collect()
        like = near if near.height else names.head(3).collect()
        examples = ", ".join(map(repr, like["gene"].unique(maintain_order=True))) or "none"
        raise UsageError(f"the result has no gene {name!r}. Its genes include {examples}.")
    rows = replace(result.tables.table("genes"), genes=found).read()
    chosen = rows if sample is None else rows.filter(pl.col("sample").cast(pl.String) == sample)
    if len(genes := chosen["gene"].cast(pl.String).unique().sort()) > 1:
        raise UsageError(f"{ambiguity(name, genes)}. Choose one of those.")
    if chosen.height != 1 and "sample" in rows:
        samples = rows["sample"].unique().sort()
        shown = ", ".join(map(str, samples.head(5))) + ", ..." * (len(samples) > 5)
        raise UsageError(f"choose one of the samples of {name} with --sample: {shown}.")
    return chosen.row(0, named=True)


def _table(dataset: Dataset | None, name: str) -> Table | None:
    return dataset.table(name) if dataset and dataset.has(name) else None


def _rows(table: Table | None, key: dict[str, str]) -> pl.DataFrame | None:
    if table is None:
        return None
    matches = [pl.col(c).cast(pl.String) == value for c, value in key.items() if c in table.key]
    with reading(table.label):
        return table.scan().filter(matches).collect(engine="streaming")


def _merged(edges: pl.DataFrame) -> pl.DataFrame:
    if "flow" not in edges:
        edges = edges.with_columns(flow=None)
    flows = pl.col([name for name in ("flow", "flow_min", "flow_max", "fitted") if name in edges])
    rows = edges.select("src", "dst", flows.cast(pl.Float64))
    rows = rows.with_columns(pl.when(flows.is_finite()).then(flows))
    return (
        rows.group_by("src", "dst")
        .agg(pl.when(flows.count() > 0).then(flows.sum()))
        .sort("src", "dst")
    )
