"""Rules for `decompose`, `correct` and `cover` under the options that widen their models.

They go by the `measures` of the input, in the user's own numbers.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import fields, replace

import polars as pl

from flowbatch.checks import correction, decomposition
from flowbatch.checks.constraints import unmet_constraints
from flowbatch.checks.evidence import Audit, Evidence, Options
from flowbatch.checks.faults import GENE, differs, faults
from flowbatch.checks.inputs import Reading, read_graphs
from flowbatch.checks.measures import PLACE, Reader, high, length, low, penalty, trust
from flowbatch.checks.results import SOLUTION, listing_faults, walk_faults
from flowbatch.options import ERROR_MODELS, ModelOptions

status, n_paths, weight, load, miss = map(pl.col, ("status", "n_paths", "weight", "load", "miss"))
leeway, slack, objective = pl.col("leeway"), pl.col("slack"), pl.col("objective")
_ANSWERED = status.is_in(["optimal", "feasible"])
_ALWAYS = pl.lit(True)


def wider_audit(task: str, options: Options, has_constraints: bool) -> Audit | None:
    """The audit of a run whose options widen its task's model, if they do."""
    is_wider = any(
        options.get(each.name, each.default) != each.default for each in fields(ModelOptions)
    )
    reader = Reader.of(task, options)
    if task == "cover":
        is_held = has_constraints and not options["ignore_constraints"]
        if is_held or is_wider or options.get("paths"):
            return Audit(lambda *_: "topology", _cover_rules, lambda _: is_held, reader=reader)
    elif is_wider and task in ("decompose", "correct"):
        rules = _rules if task == "decompose" else _correction_rules
        return Audit(_reading, rules, lambda _: True, reader=reader)
    return None


def _reading(options: Options, columns: Collection[str]) -> Reading:
    if Reader.of("decompose", options).is_open:
        return "topology"
    return decomposition.AUDITS["decompose"].reading(options, columns)


def _rules(evidence: Evidence) -> Iterator[pl.DataFrame]:
    options = evidence.options
    yield from walk_faults(evidence, whole=True)
    yield from _weight_faults(evidence)
    yield from listing_faults(evidence)
    visits = _visits(evidence)
    sums = _sums(evidence, visits)
    yield from _fit_faults(evidence, sums)
    yield from _figure_faults(evidence, sums)
    yield from _constraint_faults(evidence)
    yield from decomposition.status_faults(evidence)
    is_gaining = (options["min_gain"], options["min_gain_share"]) != (None, None)
    if is_gaining and options["noise"] != "path-error":
        yield _spare_paths(evidence, visits, sums)


def _measures(evidence: Evidence) -> pl.DataFrame:
    assert evidence.graphs.measures is not None
    return evidence.graphs.measures.with_row_index("place")


def _visits(evidence: Evidence) -> pl.DataFrame:
    """Each path's `row`, once for each `place` of the measures that it has, with its `length`."""
    measures, key = _measures(evidence), evidence.step_key
    steps = evidence.steps.select(*key, "row", "solution", "path", "weight")
    on_edges = steps.join(measures.filter(is_node=False), key, nulls_equal=True)
    on_nodes = steps.join(measures.filter(is_node=True), [GENE, "src"])
    kept = [GENE, "place", "row", "solution", "path", "weight", "length"]
    return pl.concat([on_edges.select(kept), on_nodes.select(kept)])


def _weight_faults(evidence: Evidence) -> Iterator[pl.DataFrame]:
    if not evidence.options["weight_set"]:
        yield from decomposition.weight_faults(evidence)
        return
    copies = Counter[float](evidence.options["weight_set"])
    allowed = pl.DataFrame({"weight": list(copies), "copies": list(copies.values())})
    paths = evidence.paths.sort("weight", nulls_last=True)
    paths = paths.join_asof(allowed.with_columns(value=weight), on="weight", strategy="nearest")
    stranger = (weight - pl.col("value")).abs() > 1e-14 * weight
    yield faults(
        paths, stranger, "path {} has the weight {}, which is not in the set", "path", weight
    )
    drawn = paths.group_by(*SOLUTION, "value", "copies").len()
    template = "{} paths have the weight {}, and the set has it {} times"
    yield faults(drawn, pl.col("len") > pl.col("copies"), template, "len", "value", "copies")


def _sums(evidence: Evidence, visits: pl.DataFrame) -> pl.DataFrame:
    """Every measure once for every solution of its gene, even one without paths, with its `load`,
    the `miss` of that, the `cover` of the slacks, and the `leeway` for floats and rounding."""
    paths, factor = evidence.paths, pl.lit(1.0)
    slacks = paths.select(
        "row", slack if "slack" in paths else pl.lit(None, pl.Float64).alias("slack")
    )
    for least, value in evidence.options["length_factors"] or ():
        factor = pl.when(length.sum().over("row") >= least).then(value).otherwise(factor)
    loads = (
        visits.join(slacks, "row")
        .with_columns(cover=slack * factor)
        .group_by("place", "solution")
        .agg(load=weight.sum(), cover=pl.sum("cover"))
    )
    firsts = evidence.genes.filter(_ANSWERED).select(GENE, solution=pl.lit(0, pl.Int64))
    is_whole = (pl.col("scale") == 1) & (pl.col("tolerance") == 0) & (load % 1 == 0)
    largest = pl.max_horizontal(low, high, load).max().over(GENE)
    tolerance = pl.col("tolerance")  # Floats are also rounded to whole units, which is one more.
    rounding = (tolerance * pl.col("n_rows") + tolerance.sign()) / pl.col("scale")
    return (
        pl.concat([firsts, paths.select(SOLUTION)])
        .unique()
        .join(_measures(evidence), GENE)
        .join(loads, ["place", "solution"], "left")
        .join(evidence.graphs.units, GENE)
        .with_columns(pl.col("load", "cover").fill_null(0))
        .with_columns(
            miss=pl.max_horizontal(low - load, load - high, 0.0),
            leeway=rounding + pl.when(is_whole).then(0.0).otherwise(1e-14 * largest),
        )
    )


def _fit_faults(evidence: Evidence, sums: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """At each node and edge, the paths are as near to the input as the model demands."""
    noise, paths, known = evidence.options["noise"], evidence.paths, sums.filter(miss > 0)
    if noise == "path-error":
        paths = paths if "slack" in paths else paths.with_columns(slack=None)
        is_slack = slack.cast(pl.Float64).is_finite() & (slack >= 0)
        yield faults(paths, ~is_slack, "path {} has the slack {}", "path", slack)
        uncovered = trust * (miss - leeway) > pl.col("cover") * (1 + 1e-9)
        template = "the paths are off by {} on {}, and their slacks count for {}"
        yield faults(known, uncovered, template, miss, PLACE, "cover")
    elif noise in (None, "bounded"):
        bound = (evidence.options["max_error"] or 0) * (1 + 1e-12)
        template = "the paths put {} on {}, and are off by {}"
        yield faults(known, trust * (miss - leeway) > bound, template, load, PLACE, miss)
    elif noise == "correct":
        spread = load.max().over("place") - load > leeway.max().over("place")
        yield faults(sums, spread, "the solutions differ on {}, so they are not of one flow", PLACE)


def _figure_faults(evidence: Evidence, sums: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """`error` counts every known flow alike, and `objective` goes by trusts and penalties."""
    noise = evidence.options.get("noise", "correct")
    cost, charged = trust * miss, (penalty * (load > 0)).sum()
    blur = trust * leeway
    if noise == "least-squares":
        cost, blur = cost * miss, blur * (2 * miss + leeway)
    totals = (
        sums.filter(solution=0)
        .group_by(GENE)
        .agg(
            due_error=miss.sum(),
            error_blur=leeway.sum(),
            cost=cost.sum(),
            blur=blur.sum(),
            charged=charged,
        )
    )
    genes = evidence.genes.join(totals, GENE)
    wrong = differs(pl.col("error"), pl.col("due_error"), pl.col("error_blur"))
    yield faults(genes, wrong, "error is {}, and the paths give {}", "error", "due_error")
    if noise == "path-error" and "slack" in evidence.paths:
        slacks = evidence.paths.group_by(GENE).agg(slack.sum())
        genes = genes.join(slacks, GENE, "left").with_columns(cost=slack.fill_null(0), blur=0)
    if noise in (*ERROR_MODELS, "correct"):
        due = pl.col("cost") + pl.col("charged")
        wrong = differs(objective, due, pl.col("blur"))
        yield faults(genes, wrong, "objective is {}, and the paths give {}", objective, due)


def _constraint_faults(evidence: Evidence) -> Iterator[pl.DataFrame]:
    if evidence.constraints is not None:
        empty = evidence.genes.filter(_ANSWERED, n_paths == 0).join(
            evidence.constraints, GENE, "semi"
        )
        yield faults(empty, _ALWAYS, "it is called {}, yet no path holds its constraints", status)
    yield from unmet_constraints(evidence)


def _spare_paths(evidence: Evidence, visits: pl.DataFrame, sums: pl.DataFrame) -> pl.DataFrame:
    """Each path of several gains enough, or else the others alone would have been chosen."""
    options, genes = evidence.options, evidence.genes.filter(status == "optimal", n_paths > 1)
    if evidence.constraints is not None:
        genes = genes.join(evidence.constraints, GENE, "anti")
    power = 2 if options["noise"] == "least-squares" else 1
    rise = trust * ((load - weight - low).abs() ** power - miss**power)
    paths = visits.join(sums.drop(GENE), "place").group_by(GENE, "path").agg(gain=rise.sum())
    gain = pl.col("gain")
    least = pl.max_horizontal(
        options["min_gain"] or 0, (options["min_gain_share"] or 0) * (objective + gain)
    )
    template = "it is called optimal, yet path {} gains only {}"
    return faults(paths.join(genes, GENE), gain < least * (1 - 1e-6), template, "path", gain)


def _correction_rules(evidence: Evidence) -> Iterator[pl.DataFrame]:
    """The new flow balances, is that of the nodes too, and differs by `error` and `objective`."""
    genes, key = evidence.genes.filter(_ANSWERED), evidence.step_key
    edges = correction.corrected_edges(evidence).join(genes, GENE, "semi")
    broken = read_graphs(edges, "balanced", bool(evidence.options.get("walks"))).faults
    yield faults(broken, _ALWAYS, "in the corrected flow, {}", "fault")
    measures, flow = _measures(evidence).join(genes, GENE, "semi"), pl.col("flow").cast(pl.Float64)
    rows = measures.filter(is_node=False)
    added = edges.join(rows, key, "anti", nulls_equal=True).with_columns(is_node=False)
    yield faults(added, _ALWAYS, "{} is not in the input", PLACE)
    rows = rows.join(edges.select(*key, load=flow), key, "left", nulls_equal=True)
    yield faults(rows, load.is_null(), "{} is missing from the corrected flow", PLACE)
    sides = [
        rows.group_by(GENE, end).agg(load.sum()).rename({end: "node"}) for end in ("src", "dst")
    ]
    through = pl.concat(sides).group_by(GENE, src="node").agg(load.max(), fewest=load.min())
    sums = pl.concat(
        [rows, measures.filter(is_node=True).join(through, [GENE, "src"])], how="diagonal"
    )
    rounding = 4 * (pl.col("tolerance") * pl.len().over(GENE)) / pl.col("scale")
    sums = sums.join(evidence.graphs.units, GENE).with_columns(
        solution=0, miss=(load - low).abs().fill_null(0), leeway=rounding + 1e-14 * load
    )
    # A node that has lost all flow on one side would pass for a start or an end.
    dried = (load - pl.col("fewest") > leeway).fill_null(False)
    yield faults(sums, dried, "in the corrected flow, {} does not balance", PLACE)
    if "nodes" in evidence.tables:
        stated = evidence.tables["nodes"].select(GENE, src="node", stated=flow)
        nodes = sums.filter(is_node=True).join(stated, [GENE, "src"])
        template = "{} has the flow {}, and its edges carry {}"
        yield faults(
            nodes, differs(pl.col("stated"), load, leeway), template, PLACE, "stated", load
        )
    yield from _figure_faults(evidence, sums)


def _cover_rules(evidence: Evidence) -> Iterator[pl.DataFrame]:
    genes, options, lower = evidence.genes, evidence.options, pl.col("lower_bound")
    yield faults(genes, status == "complete", "a cover cannot be called complete")
    yield faults(genes, (status == "timeout") & (n_paths > 0), "it timed out, yet it has paths")
    yield from walk_faults(evidence, whole=True)
    yield from listing_faults(evidence)
    yield faults(evidence.paths, weight.is_not_null(), "path {} has a weight", "path")
    answered, visits = genes.filter(_ANSWERED), _visits(evidence)
    due = _measures(evidence).filter(trust != 0, is_node=options["of"] == "nodes")
    due = due.join(answered, GENE, "semi")
    yield faults(due.join(visits, "place", "anti"), _ALWAYS, "{} is on no path", PLACE)
    held = evidence.constraints
    if held is not None:
        yield from _constraint_faults(
            replace(evidence, constraints=held.drop("demand", strict=False))
        )
    template = "it is called {} with {} paths and a lower_bound of {}"
    wrong = (lower > n_paths) | ((lower == n_paths) != (status == "optimal"))
    yield faults(answered, wrong, template, status, n_paths, lower)
    if (asked := options.get("paths")) is not None:
        yield faults(
            answered, n_paths != asked, f"it has {{}} paths, not the {asked} asked", n_paths
        )
    free = genes if held is None else genes.join(held, GENE, "anti")
    if asked is None:
        yield faults(free, status == "infeasible", "it is called infeasible, yet it has a cover")
    needed = visits.join(due, "place", "semi").filter(pl.col("row").n_unique().over("place") == 1)
    spare = evidence.paths.join(free.filter(status="optimal"), GENE, "semi").join(
        needed, "row", "anti"
    )
    yield faults(spare, _ALWAYS, "it is called optimal, yet path {} can be left out", "path")
