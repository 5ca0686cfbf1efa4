"""Rules for the datasets that `correct` writes."""

from collections.abc import Iterator

import polars as pl

from flowbatch.checks.evidence import Audit, Evidence
from flowbatch.checks.faults import EDGE_NAME, GENE, differs, dst, faults, src
from flowbatch.checks.inputs import read_graphs


def corrected_edges(evidence: Evidence) -> pl.DataFrame:
    """The result's edge table, in which a start or an end has no edge id, as in the arcs."""
    edges = evidence.tables["edges"]
    if "edge" not in evidence.step_key:
        return edges
    return edges.with_columns(pl.when(src.is_not_null() & dst.is_not_null()).then("edge"))


def _rules(evidence: Evidence) -> Iterator[pl.DataFrame]:
    """The new flow is balanced, keeps to the input's edges, and differs from it by `error`."""
    genes = evidence.genes.filter(pl.col("status").is_in(["optimal", "feasible"]))
    edges = corrected_edges(evidence).join(genes, GENE, "semi")
    broken = read_graphs(edges, "balanced", bool(evidence.options.get("walks"))).faults
    yield faults(broken, pl.lit(True), "in the corrected flow, {}", "fault")

    key, flow = evidence.step_key, pl.col("flow").cast(pl.Float64)
    arcs = evidence.graphs.arcs.filter(~pl.col("tie")).join(genes, GENE, "semi")
    added = edges.join(arcs, key, "anti", nulls_equal=True)
    yield faults(added, flow != 0, "{} has flow, and has none in the input", EDGE_NAME)
    both = arcs.join(edges, key, "left", nulls_equal=True).join(evidence.graphs.units, GENE)
    yield faults(both, flow.is_null(), "{} is missing from the corrected flow", EDGE_NAME)

    measured = pl.col("high").cast(pl.Float64) / pl.col("scale")
    changes = both.group_by(GENE).agg(
        due=(flow - measured).abs().sum(),
        blur=(pl.col("tolerance") / pl.col("scale") + 1e-15 * flow).sum(),
    )
    wrong = differs(pl.col("error"), pl.col("due"), pl.col("blur"))
    template = "error is {}, and the flows changed by {}"
    yield faults(genes.join(changes, GENE), wrong, template, "error", "due")


AUDITS = {"correct": Audit(lambda *_: "measured", _rules, honours_constraints=lambda _: True)}
