"""What a decomposition's `status` and bounds claim, against each other and against the graph.

That no smaller answer exists cannot be seen from the tables. These rules refute the claims that
counting alone shows to be false.
"""

import math
from collections.abc import Iterator

import polars as pl

from flowbatch.checks.evidence import Evidence
from flowbatch.checks.faults import GENE, differs, faults, without
from flowbatch.checks.walks import SOLUTION

_LEAST_ERROR = ("least-absolute", "least-squares", "path-error")

status, n_paths, lower_bound = pl.col("status"), pl.col("n_paths"), pl.col("lower_bound")
_ANSWERED = status.is_in(["optimal", "feasible"])
_OPTIMAL = status == "optimal"


def claim_faults(evidence: Evidence) -> Iterator[pl.DataFrame]:
    """Every rule about the claims of `decompose`."""
    genes, options = evidence.genes, evidence.options
    yield faults(genes, status == "complete", "a decomposition cannot be called complete")
    if not options.get("all_optima"):
        yield faults(genes, (status == "timeout") & (n_paths > 0), "it timed out, yet it has paths")
    yield from _empty_answers(evidence)
    yield from _counts(evidence)
    yield from _repeats(evidence)
    if options.get("noise") in _LEAST_ERROR:
        yield from _objective_claims(genes.filter(_ANSWERED))
    elif options.get("paths") is None:
        yield from _bound_claims(genes.filter(_ANSWERED))
    if evidence.reading == "balanced":
        yield from _against_the_greedy_bound(evidence)


def _empty_answers(evidence: Evidence) -> Iterator[pl.DataFrame]:
    """No paths are an answer only where no edge needs flow, and no constraint a path."""
    options, empty = evidence.options, evidence.genes.filter(_ANSWERED, n_paths == 0)
    template = "it is called {}, yet it has no paths"
    if evidence.constraints is not None:
        yield faults(empty.join(evidence.constraints, GENE, "semi"), pl.lit(True), template, status)
    arcs = empty.join(evidence.graphs.arcs, GENE).join(evidence.graphs.units, GENE)
    flow = pl.col("low").cast(pl.Float64) / pl.col("scale")
    if options.get("noise") in (None, "bounded"):
        yield faults(arcs, flow > (options.get("max_error") or 0), template, status)
    totals = arcs.group_by(GENE).agg(pl.first("error"), due=flow.sum())
    wrong = differs(pl.col("error"), pl.col("due"))
    yield faults(totals, wrong, "error is {}, and having no paths gives {}", "error", "due")


def _counts(evidence: Evidence) -> Iterator[pl.DataFrame]:
    genes, options = evidence.genes, evidence.options
    answered = genes.filter(_ANSWERED | (n_paths > 0))
    above = (lower_bound > n_paths).fill_null(False)
    yield faults(answered, above, "lower_bound is {}, above its {} paths", lower_bound, n_paths)
    if (asked := options.get("paths")) is not None:
        yield faults(
            answered, n_paths != asked, f"it has {{}} paths, not the {asked} asked", n_paths
        )
    if (most := options.get("max_paths")) is not None:
        yield faults(
            answered, n_paths > most, f"it has {{}} paths, above --max-paths {most}", n_paths
        )
    if (most := options.get("max_solutions")) is not None:
        template = f"it has more solutions than --max-solutions {most}"
        yield faults(evidence.paths, pl.col("solution") >= most, template)


def _repeats(evidence: Evidence) -> Iterator[pl.DataFrame]:
    """A minimum has no path twice, and no two solutions have the same paths and weights."""
    route = ["nodes", *(["edges"] if "edge" in evidence.graphs.arcs else [])]
    options, paths = evidence.options, evidence.paths
    if options.get("paths") is None and options.get("noise") not in _LEAST_ERROR:
        proven = paths.join(evidence.genes.filter(_OPTIMAL, n_paths > 1), GENE, "semi")
        copies = proven.group_by(*SOLUTION, *route).agg(pl.len(), pl.max("path"))
        template = "it is called optimal, yet path {} could be merged with an equal one"
        yield faults(copies, pl.col("len") > 1, template, "path")
    if options.get("all_optima"):
        named = paths.with_columns(pl.min("row").over(GENE, *route, "weight"))
        solutions = named.group_by(SOLUTION).agg(pl.col("row").sort())
        copies = solutions.group_by(GENE, "row").agg(pl.len(), pl.max("solution"))
        yield faults(copies, pl.col("len") > 1, "solution {} repeats an earlier one", "solution")


def _bound_claims(answered: pl.DataFrame) -> Iterator[pl.DataFrame]:
    template = "it is called {} with {} paths and a lower_bound of {}"
    yield faults(
        answered, (lower_bound == n_paths) != _OPTIMAL, template, status, n_paths, lower_bound
    )
    unproven = _OPTIMAL & (n_paths > 0) & pl.col("proof").is_null()
    yield faults(answered, unproven, "it is called optimal, and names no proof")


def _objective_claims(answered: pl.DataFrame) -> Iterator[pl.DataFrame]:
    objective, bound = pl.col("objective"), pl.col("objective_bound")
    wrong = differs(objective, bound) & (_OPTIMAL | (bound > objective))
    template = "it is called {} with an objective of {} and an objective_bound of {}"
    yield faults(answered, wrong, template, status, objective, bound)


def _against_the_greedy_bound(evidence: Evidence) -> Iterator[pl.DataFrame]:
    """Without constraints, a balanced flow always has a decomposition of |E| - |V| + 2 paths."""
    genes, options, graphs = evidence.genes, evidence.options, evidence.graphs
    if evidence.constraints is not None:
        genes = without(genes, evidence.constraints)
    if options.get("weights") == "integer":
        genes = genes.join(graphs.units.filter(scale=1, tolerance=0), GENE, "semi")
    # Counted with one source and one sink, which the null `src` and the 1 stand for.
    enough = graphs.arcs.group_by(GENE).agg(enough=pl.len() - pl.col("src").n_unique() + 1)
    genes = genes.join(enough, GENE)
    template = "lower_bound is {}, yet {} paths are enough for a graph of its size"
    yield faults(
        genes, (lower_bound > pl.col("enough")).fill_null(False), template, lower_bound, "enough"
    )
    if options.get("paths") is None:
        allowed = pl.col("enough") <= (options.get("max_paths") or math.inf)
        template = "it is called infeasible, yet {} paths are enough for a graph of its size"
        yield faults(genes, (status == "infeasible") & allowed, template, "enough")
