"""Paths and graphs in the text formats of Catfish."""

from collections.abc import Sequence

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.formats.export.numbering import renumber
from flowbatch.formats.export.spelling import escaped, joined_key, number, text_of, word, words
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.tables.batch import GENE_INDEX, Batch


def paths_text(keys: pl.DataFrame, paths: pl.DataFrame, first: int, report: Report) -> bytes:
    """For each gene a header, numbered from `first`, then `weight nodes...` for each path."""
    if paths["weight"].has_nulls():
        report.notice("Paths without a weight are written with the weight 0.")
    report.count("genes", keys.height)
    report.count("paths", paths.height)
    headers = _headers(keys, first).join(
        paths.group_by(GENE_INDEX).len(), GENE_INDEX, "left", maintain_order="left"
    )
    header = pl.format("{} paths = {}", "text", pl.col("len").fill_null(0))
    line = pl.format("{} {}", number(pl.col("weight").fill_null(0)), "nodes")
    paths = paths.with_columns(words(paths["nodes"]))
    return _interleaved([_lines(headers, header), _lines(paths, line)])


def graphs_text(batch: Batch, first: int, keep_ids: bool, report: Report) -> bytes:
    """For each gene a header, numbered from `first`, its node count, edges and constraints."""
    edges, names = batch.indexed_rows(), joined_key(batch.keys)
    flows = ["flow"] if "flow" in edges else [c for c in ("flow_min", "flow_max") if c in edges]
    constraints = batch.side.get("constraints")
    if not keep_ids:
        edges, constraints = renumber(edges, flows, constraints, names, report)
    elif edges["src"].has_nulls() or edges["dst"].has_nulls():
        raise UsageError("a text graph has no null-ended rows. Leave --keep-ids out.")
    if "edge" in batch.rows:
        report.notice("Edge ids are not written. Import the file with --parallel-edges.")
    report.count("genes", len(batch))
    report.count("edges", edges.height)
    is_numbered = edges.schema["src"].is_integer()
    sizes = edges.group_by(GENE_INDEX).agg(size=_node_count(keep_ids, is_numbered))
    headers = _headers(batch.keys, first).join(sizes, GENE_INDEX, "left", maintain_order="left")
    nodes = pl.col("src", "dst") if is_numbered else word(pl.col("src", "dst"))
    values = [number(pl.col(name)).fill_null("NA") for name in flows]
    parts = [
        _lines(headers, pl.col("text")),
        _lines(headers, pl.col("size").fill_null(0).cast(pl.String)),
        _lines(edges.sort(GENE_INDEX, "src", "dst"), pl.concat_str(nodes, *values, separator=" ")),
    ]
    if constraints is not None:
        tagged, markers, listed = _constraint_lines(constraints, report)
        parts = [parts[0], tagged, *parts[1:], markers, listed]
    return _interleaved(parts)


def _node_count(keep_ids: bool, is_numbered: bool) -> pl.Expr:
    """A gene's number of nodes, or more where its ids leave gaps."""
    src, dst = pl.col("src"), pl.col("dst")
    if not is_numbered:
        return src.append(dst).n_unique()
    above = pl.max_horizontal(src.max(), dst.max()).cast(pl.Int128) + 1
    return pl.max_horizontal(above, src.append(dst).n_unique()) if keep_ids else above


def _constraint_lines(constraints: pl.DataFrame, report: Report) -> Sequence[pl.DataFrame]:
    """`#S` lines for those without a demand, and for the others `subpaths` and the lines below."""
    if constraints.select(GENE_INDEX, "constraint").is_duplicated().any():
        report.notice("A text graph cannot tie subpaths together, so each stands alone.")
    if "demand" not in constraints:
        constraints = constraints.with_columns(demand=pl.lit(None, pl.Float64))
    rows = constraints.with_columns(words(constraints["nodes"])).sort(GENE_INDEX, "constraint")
    empty = rows.filter(pl.col("nodes").fill_null("") == "")["constraint"]
    report.skip("constraints without nodes", len(empty), quoted(empty.first()))
    rows = rows.filter(pl.col("nodes") != "")
    report.count("constraints", rows.height)
    weighed = rows.drop_nulls("demand")
    return (
        _lines(rows.filter(pl.col("demand").is_null()), pl.format("#S {}", "nodes")),
        _lines(weighed.unique(GENE_INDEX), pl.lit("subpaths")),
        _lines(weighed, pl.format("{} {}", "nodes", number(pl.col("demand")))),
    )


def _headers(keys: pl.DataFrame, first: int) -> pl.DataFrame:
    genes = pl.DataFrame({"name": joined_key(keys)}).with_columns(
        pl.int_range(pl.len()).alias(GENE_INDEX)
    )
    name = escaped(pl.col("name").fill_null(""))
    return _lines(
        genes, pl.format("# graph number = {} name = {}", pl.col(GENE_INDEX) + first, name)
    )


def _lines(rows: pl.DataFrame, text: pl.Expr) -> pl.DataFrame:
    return rows.with_columns(text=text).select(pl.col(GENE_INDEX).cast(pl.Int64), "text")


def _interleaved(parts: Sequence[pl.DataFrame]) -> bytes:
    """Gene by gene, the lines of each part in turn."""
    return text_of(pl.concat(parts).sort(GENE_INDEX, maintain_order=True)["text"])
