"""Paths and graphs in the text formats of Catfish.

It needs one source, one sink, topological numbers and no zero flow.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from flowbatch.errors import UsageError
from flowbatch.formats.export.fields import escaped, joined_key, number, text_of, word, words
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.formats.tokens import Ints
from flowbatch.formats.transcripts import flow_sum
from flowbatch.tables.batch import GENE_INDEX, Batch
from flowbatch.tables.columns import as_ints, ranges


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


def renumber(
    edges: pl.DataFrame,
    flows: Sequence[str],
    constraints: pl.DataFrame | None,
    names: pl.Series,
    report: Report,
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The edges and constraints in that form. A gene that has it already keeps its ids."""
    idle = {"rows without nodes": pl.col("src").is_null() & pl.col("dst").is_null()}
    if flows:
        idle["edges with a flow of 0"] = pl.all_horizontal(pl.col(flows).eq_missing(0))
    for reason, is_idle in idle.items():
        genes = edges.filter(is_idle)[GENE_INDEX]
        report.skip(reason, len(genes), quoted(names.gather(genes).first()))
        edges = edges.filter(~is_idle)
    edges = edges.select(GENE_INDEX, "src", "dst", *flows)
    if constraints is None and _has_the_form(edges):
        return edges, None
    edges = _with_ties(_with_ties(edges, flows, "src", "dst"), flows, "dst", "src")
    nodes = _numbers(edges)
    if (nodes["id"].cast(pl.String) != nodes["number"].cast(pl.String)).any():
        report.notice("Nodes were numbered anew, from source to sink. --keep-ids keeps their ids.")
    last = nodes.group_by(GENE_INDEX).agg(sink=pl.col("number").max() + 1)
    edges = edges.join(last, GENE_INDEX, maintain_order="left")
    edges = edges.with_columns(
        src=_looked_up(edges, "src", nodes, "number").fill_null(0),
        dst=pl.coalesce(_looked_up(edges, "dst", nodes, "number"), "sink"),
    )
    return edges, None if constraints is None else _renumbered(constraints, nodes, names, report)


def _has_the_form(edges: pl.DataFrame) -> bool:
    """Whether in each gene all edges ascend, from all nodes but the last to all nodes but 0."""
    src, dst = pl.col("src"), pl.col("dst")
    if not edges.schema["src"].is_integer():
        return False
    if not edges.select(((src >= 0) & (src < dst)).fill_null(False).all()).item():
        return False
    genes = edges.group_by(GENE_INDEX).agg(src.n_unique(), dst.n_unique(), last=dst.max())
    return genes.select(((src == pl.col("last")) & (dst == pl.col("last"))).all()).item()


def _with_ties(edges: pl.DataFrame, flows: Sequence[str], near: str, far: str) -> pl.DataFrame:
    """Null-ended rows for all sources (or sinks) of each gene that does not have just one."""
    reached = edges.select(GENE_INDEX, pl.col(far).alias(near))
    ends = edges.join(reached, [GENE_INDEX, near], "anti")
    several = pl.col(near).n_unique().over(GENE_INDEX) > 1  # A null counts as one.
    ties = (
        ends.filter(several & pl.col(near).is_not_null())
        .group_by(GENE_INDEX, near)
        .agg(flow_sum(name, edges.schema[name]) for name in flows)
        .rename({near: far})
    )
    return pl.concat([edges, ties], how="diagonal_relaxed")


def _numbers(edges: pl.DataFrame) -> pl.DataFrame:
    """Each node's `id` and new `number`. Those of a gene with an added source start at 1."""
    ends = [edges.select(GENE_INDEX, id=end) for end in ("src", "dst")]
    nodes = pl.concat(ends).drop_nulls().unique().sort(GENE_INDEX, "id").with_row_index("row")
    inner = edges.drop_nulls(["src", "dst"])
    src, dst = (as_ints(_looked_up(inner, end, nodes, "row")) for end in ("src", "dst"))
    gene = as_ints(inner[GENE_INDEX])
    unordered = np.isin(gene, gene[src > dst])
    has_source = pl.col(GENE_INDEX).is_in(
        edges.filter(pl.col("src").is_null())[GENE_INDEX].implode()
    )
    return (
        nodes.with_columns(depth=_depths(nodes.height, src[unordered], dst[unordered]))
        .sort(GENE_INDEX, "depth", "row")
        .with_columns(number=pl.int_range(pl.len()).over(GENE_INDEX) + has_source)
    )


def _depths(size: int, src: Ints, dst: Ints) -> Ints:
    """The edges on the longest path to each node. Nodes on or after a cycle come last."""
    dst = dst[np.argsort(src, kind="stable")]
    n_out, n_waiting = np.bincount(src, minlength=size), np.bincount(dst, minlength=size)
    first_out = np.cumsum(n_out) - n_out
    depths, depth = np.full(size, size), 0
    ready = np.flatnonzero(n_waiting == 0)
    while len(ready):
        depths[ready] = depth
        reached = dst[ranges(first_out[ready], n_out[ready])]
        np.subtract.at(n_waiting, reached, 1)
        ready, depth = np.unique(reached[n_waiting[reached] == 0]), depth + 1
    return depths


def _looked_up(rows: pl.DataFrame, column: str, nodes: pl.DataFrame, wanted: str) -> pl.Series:
    ids = rows.select(GENE_INDEX, id=column)
    return ids.join(nodes, [GENE_INDEX, "id"], "left", maintain_order="left")[wanted]


def _renumbered(
    constraints: pl.DataFrame, nodes: pl.DataFrame, names: pl.Series, report: Report
) -> pl.DataFrame:
    steps = constraints.select(GENE_INDEX, "nodes").with_row_index("row").explode("nodes")
    steps = steps.with_columns(nodes=_looked_up(steps, "nodes", nodes, "number"))
    lists = steps.group_by("row").agg("nodes", is_known=pl.col("nodes").is_not_null().all())
    rows = constraints.drop("nodes").with_row_index("row").join(lists, "row", maintain_order="left")
    genes = rows.filter(~pl.col("is_known"))[GENE_INDEX]
    reason = "constraints with a node that no flow reaches"
    report.skip(reason, len(genes), quoted(names.gather(genes).first()))
    return rows.filter("is_known")
