"""The fruit fly's rows in Tables 1 to 5 of Cáceres and others' paper on safe paths of covers."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

import flowbatch as fb
from bench.experiments.setting import Setting, Tables, markdown
from flowbatch.study.evaluation import Comparison
from flowbatch.tables.dataset import Dataset

Figures = Mapping[tuple[str, str], Sequence[float]]
"""For each metric and unit, the paper's figures for its small, medium and large class."""

_SAFE = {
    ("precision", "bases"): (1.00, 1.00, 1.00),
    ("max_coverage", "bases"): (0.90, 0.80, 0.70),
    ("e_size", "bases"): (0.83, 0.70, 0.58),
    ("coding_coverage", "bases"): (0.94, 0.90, 0.80),
}
_IMPROVEMENT = {
    ("improvement", "bases"): (2.09, 3.20, 5.33),
    ("improvement", "nodes"): (1.48, 2.07, 2.67),
}
_UNITIGS = {
    ("max_coverage", "bases"): (0.74, 0.67, 0.60),
    ("e_size", "bases"): (0.66, 0.55, 0.46),
    ("coding_coverage", "bases"): (0.79, 0.77, 0.68),
}


def scores(setting: Setting) -> list[str]:
    """Safe paths of covers with one path more than the width, and unitigs."""
    fly, coding = setting.fly, setting.file("fly_cds.bed.gz")
    safe, unitigs = fb.safe_paths(fly, model="cover"), fb.unitigs(fly)
    longer = Dataset({"genes": unitigs.genes, "paths": _longer_unitigs(fly["edges"])})
    rows = [
        *_rows("Safe paths", fb.evaluate(safe, fly, coding=coding).summary, _SAFE | _IMPROVEMENT),
        *_rows("Unitigs", fb.evaluate(unitigs, fly, coding=coding).summary, _UNITIGS),
        *_rows("Safe paths, over longer unitigs", _against(safe, longer, fly), _IMPROVEMENT),
    ]
    summary = fb.evaluate(fb.Result(longer, unitigs.run), fly, coding=coding).summary
    rows += _rows("Longer unitigs", summary, _UNITIGS)
    return markdown(["Contigs", "Metric", "Small", "Medium", "Large"], rows, labels=2)


def limits(setting: Setting) -> list[str]:
    """How the limit on a cover's paths trades precision for coverage."""
    fly, rows = setting.fly, []
    for limit in ("k", "k+1", "2k", "inf"):
        result = fb.safe_paths(fly, model="cover", max_paths=limit)
        scored = fb.evaluate(result, fly)
        figures = [scored.value(name, "bases") for name in ("precision", "max_coverage", "e_size")]
        longer = result.paths.filter(pl.col("nodes").list.len() > 1).height
        rows.append([f"`{limit}`", f"{longer:,}", *(f"{figure:.3f}" for figure in figures)])
    header = [
        "`--max-paths`",
        "Paths of 2 nodes or more",
        "Precision",
        "Maximum coverage",
        "E-size",
    ]
    counts = (
        f"{fly['truth']['gene'].n_unique():,} genes (3,608), {fly['truth'].height:,} transcripts "
        f"(12,815) and {fb.unitigs(fly).paths.height:,} unitigs. The widths add up to "
        f"{fb.path_cover(fly).paths.height:,}."
    )
    return [*markdown(header, rows), "", counts]


def _rows(name: str, summary: pl.DataFrame, paper: Figures) -> Iterator[list[str]]:
    for (metric, unit), figures in paper.items():
        ours = summary.filter(pl.col("group") != "all", metric=metric, unit=unit)["value"]
        cells = [f"{a:.2f} ({b:.2f})" for a, b in zip(ours, figures, strict=True)]
        yield [name, f"`{metric}` in {unit}", *cells]


def _against(safe: fb.Result, baseline: Dataset, fly: Tables) -> pl.DataFrame:
    """The summary of `evaluate`, with these paths in place of the unitigs."""
    tables = {name: safe.tables.table(name) for name in ("genes", "paths")}
    tables |= {name: Dataset(fly).table(name) for name in ("truth", "nodes")}
    tables["unitigs"] = baseline.table("paths")
    return Comparison(tables, whole_paths=False).run(lambda *_: None, None)[0]


def _longer_unitigs(edges: pl.DataFrame) -> pl.DataFrame:
    """Unitigs that ignore starts and ends, cut only where an end lies at or after a start."""
    inner = edges.drop_nulls(["src", "dst"])
    starts, ends = (
        set(edges.filter(pl.col(absent).is_null()).select("gene", node).rows())
        for absent, node in (("src", "dst"), ("dst", "src"))
    )
    rows = []
    for gene, nodes in fb.unitigs(inner).paths.select("gene", "nodes").rows():
        first, start = 0, None
        for place, node in enumerate(nodes[1:-1], 1):
            start = place if (gene, node) in starts else start
            if start is not None and (gene, node) in ends:
                rows.append((gene, nodes[first : place + 1]))
                first, start = start, None
        rows.append((gene, nodes[first:]))
    paths = pl.DataFrame(rows, ["gene", "nodes"], orient="row")
    unknown = dict.fromkeys(("weight", "excess"), pl.lit(None, pl.Float64))
    return paths.with_columns(solution=0, path=pl.int_range(pl.len()).over("gene"), **unknown)
