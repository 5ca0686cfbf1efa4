"""Rules for the results of `decompose`."""

from collections.abc import Collection, Iterator

import polars as pl

from flowbatch.checks.claims import claim_faults
from flowbatch.checks.constraints import unmet_constraints
from flowbatch.checks.evidence import Audit, Evidence, Options
from flowbatch.checks.faults import EDGE_NAME, GENE, differs, faults
from flowbatch.checks.inputs import Reading
from flowbatch.checks.sums import edge_sums, excess_flows
from flowbatch.checks.walks import SOLUTION, listing_faults, walk_faults

weight, scale, miss, carried = map(pl.col, ("weight", "scale", "miss", "carried"))
_LEEWAY = pl.col("rounding") + pl.col("blur")


def _reading(options: Options, columns: Collection[str]) -> Reading:
    if options.get("noise"):
        return "measured"
    return "intervals" if "flow_min" in columns else "balanced"


def _rules(evidence: Evidence) -> Iterator[pl.DataFrame]:
    yield from walk_faults(evidence, whole=True)
    yield from _weight_faults(evidence)
    sums = edge_sums(evidence)
    yield from _fit_faults(evidence, sums)
    yield from listing_faults(evidence)
    yield from _figure_faults(evidence, sums)
    if evidence.reading == "balanced":
        yield _excess_faults(evidence, sums)
    yield from unmet_constraints(evidence)
    yield from claim_faults(evidence)


AUDITS = {"decompose": Audit(_reading, _rules, honours_constraints=lambda _: True)}


def _weight_faults(evidence: Evidence) -> Iterator[pl.DataFrame]:
    paths = evidence.paths.join(evidence.graphs.units, GENE)
    usable = weight.is_finite() & (weight > 0)
    yield faults(paths, ~usable, "path {} has the weight {}, which is not above 0", "path", weight)
    asked = evidence.options.get("weights")
    whole = (scale == 1) & (pl.col("tolerance") == 0) if asked is None else asked == "integer"
    template = "path {} has the weight {}, and weights are to be integers"
    yield faults(paths, (weight != weight.round()) & whole, template, "path", weight)


def _fit_faults(evidence: Evidence, sums: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """On each edge, the paths are as near to the input as the noise model demands."""
    noise, low, high = evidence.options.get("noise"), pl.col("low"), pl.col("high")
    flow = high.cast(pl.Float64) / scale
    if noise == "path-error":
        yield from _slack_faults(evidence, sums)
    elif evidence.reading == "intervals":
        template = "the paths put {} on {}, outside its interval of {} to {}"
        values = (carried / scale, EDGE_NAME, low.cast(pl.Float64) / scale, flow)
        yield faults(sums, miss > _LEEWAY, template, *values)
    elif noise in (None, "bounded"):
        bound = (evidence.options.get("max_error") or 0) * scale
        bound = pl.when(scale == 1).then(bound).otherwise(bound * (1 + 1e-12))
        template = "the paths put {} on {}, whose flow is {}"
        yield faults(sums, miss > bound + _LEEWAY, template, carried / scale, EDGE_NAME, flow)
    elif noise == "correct":
        spread = sums.group_by(evidence.step_key).agg(
            spread=carried.max() - carried.min(), leeway=_LEEWAY.max()
        )
        template = "the solutions differ on {}, so they are not of one corrected flow"
        yield faults(spread, pl.col("spread") > pl.col("leeway"), template, EDGE_NAME)


def _slack_faults(evidence: Evidence, sums: pl.DataFrame) -> Iterator[pl.DataFrame]:
    slack, key = pl.col("slack"), [*evidence.step_key, "solution"]
    paths = _with_slack(evidence)
    yield faults(
        paths, ~(slack.is_finite() & (slack >= 0)), "path {} has the slack {}", "path", slack
    )
    covers = evidence.steps.join(paths.select("row", slack), "row").group_by(key).agg(slack.sum())
    covered = sums.join(covers, key, "left", nulls_equal=True).with_columns(slack.fill_null(0))
    yield faults(
        covered,
        miss > slack * scale * (1 + 1e-9) + _LEEWAY,
        "the paths are off by {} on {}, and their slacks add up to {}",
        miss / scale,
        EDGE_NAME,
        slack,
    )


def _with_slack(evidence: Evidence) -> pl.DataFrame:
    paths = evidence.paths
    return paths if "slack" in paths else paths.with_columns(slack=pl.lit(None, pl.Float64))


def _figure_faults(evidence: Evidence, sums: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """`error` and `objective` are those of the first solution."""
    noise, blur = evidence.options.get("noise"), pl.col("blur")
    totals = (
        sums.filter(solution=0)
        .group_by(GENE)
        .agg(
            absolute=(miss / scale).sum(),
            absolute_blur=(blur / scale).sum(),
            squared=((miss / scale) ** 2).sum(),
            squared_blur=((2 * miss + _LEEWAY) * _LEEWAY / scale / scale).sum(),
        )
    )
    genes = evidence.genes.join(totals, GENE)
    figures = {"error": "absolute"}
    if noise == "path-error":
        slacks = _with_slack(evidence).filter(solution=0).group_by(GENE).agg(pl.sum("slack"))
        genes, figures["objective"] = genes.join(slacks, GENE).with_columns(slack_blur=0), "slack"
    elif noise not in (None, "bounded"):
        figures["objective"] = "squared" if noise == "least-squares" else "absolute"
    for figure, due in figures.items():
        wrong = differs(pl.col(figure), pl.col(due), pl.col(f"{due}_blur"))
        yield faults(genes, wrong, f"{figure} is {{}}, and the paths give {{}}", figure, due)


def _excess_faults(evidence: Evidence, sums: pl.DataFrame) -> pl.DataFrame:
    paths = evidence.paths.select(*SOLUTION, "row", "path", "excess")
    return faults(
        paths.join(excess_flows(evidence, sums), "row"),
        (pl.col("excess") - pl.col("due")).abs() > pl.col("blur"),
        "path {} has the excess {}, and the flow gives {}",
        "path",
        "excess",
        "due",
    )
