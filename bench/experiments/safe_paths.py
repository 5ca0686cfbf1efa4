"""The fruit fly's rows in Tables 1 to 5 of Cáceres and others' paper on safe paths of covers."""

import polars as pl

import flowbatch as fb
from bench.experiments.setting import Setting, markdown
from flowbatch.tables.dataset import Dataset

_SAFE = {
    ("precision", "bases"): (1.00, 1.00, 1.00),
    ("max_coverage", "bases"): (0.90, 0.80, 0.70),
    ("e_size", "bases"): (0.83, 0.70, 0.58),
    ("coding_coverage", "bases"): (0.94, 0.90, 0.80),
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
    fly, rows = setting.fly, []
    unitigs = fb.unitigs(fly)
    for name, result, paper in (
        ("Safe paths", fb.safe_paths(fly, model="cover"), _SAFE),
        ("Unitigs", unitigs, _UNITIGS),
        ("Unitigs and lone nodes", _with_lone_nodes(unitigs, fly["nodes"]), _UNITIGS),
    ):
        summary = fb.evaluate(result, fly, coding=setting.file("fly_cds.bed.gz")).summary
        for (metric, unit), figures in paper.items():
            ours = summary.filter(pl.col("group") != "all", metric=metric, unit=unit)["value"]
            cells = [f"{a:.2f} ({b:.2f})" for a, b in zip(ours, figures, strict=True)]
            rows.append([name, f"`{metric}` in {unit}", *cells])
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


def _with_lone_nodes(unitigs: fb.Result, nodes: pl.DataFrame) -> fb.Result:
    """Each node that is in no unitig becomes a contig of its own."""
    inside = unitigs.paths.select("gene", node="nodes").explode("node")
    lone = nodes.join(inside, ["gene", "node"], "anti")
    lone = lone.select("gene", solution=0, nodes=pl.concat_list("node"))
    paths = pl.concat([unitigs.paths, lone], how="diagonal_relaxed")
    return fb.Result(Dataset({"genes": unitigs.genes, "paths": paths}), unitigs.run)
