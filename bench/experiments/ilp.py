"""Tables 1 to 3 of Dias, Williams, Mumey and Tomescu's ILP paper, without the times."""

import polars as pl

import flowbatch as fb
from bench.experiments.setting import Setting, markdown

_CLASSES = {
    "2-5": (2, 5),
    "6-10": (6, 10),
    "11-15": (11, 15),
    "16-20": (16, 20),
    "21+": (21, 10**9),
}
_PAPER_GENES = (34_371, 2_291, 95, 16, 7)
_PAPER_CATFISH = (0.0, 0.0, 2.85, 3.75, 4.56)
_STRIDE = 5
_OPTIMAL = pl.col("status") == "optimal"


def on_human(setting: Setting) -> list[str]:
    """The genes of SRR020730 by their fewest paths, and what Catfish needs beyond that."""
    file = setting.file("human.graph.gz")
    guessed = fb.decompose(file, method="catfish").genes.select("gene", guess="n_paths")
    genes, rows = fb.decompose(file).genes.join(guessed, "gene"), []
    for (name, limits), count, extra in zip(
        _CLASSES.items(), _PAPER_GENES, _PAPER_CATFISH, strict=True
    ):
        own = genes.filter(pl.col("n_paths").is_between(*limits))
        ours = (own["guess"] - own["n_paths"]).mean()
        rows.append(
            [name, f"{own.height:,} ({count:,})", _proven(own), f"{ours:.2f} ({extra:.2f})"]
        )
    single = genes.filter(n_paths=1)
    rows.insert(0, ["1", f"{single.height:,}", _proven(single), ""])
    return markdown(["Fewest paths", "Genes", "Optimal", "Extra paths of `catfish`"], rows)


def variants(setting: Setting) -> list[str]:
    """The paper's three problems, on its recipe for abundances, for every fifth gene."""
    problems = {
        "Plain": (2, {}),
        "4 constraints": (4, {"constraints": 4}),
        "Intervals": (2, {"noise": 0.05, "intervals": 0.1}),
    }
    columns = []
    for fewest, options in problems.values():
        dataset = setting.fly_samples(fewest, 10**9, **options)
        chosen = dataset["truth"]["gene"].unique().sort().gather_every(_STRIDE).to_list()
        genes = fb.decompose(dataset, time_limit=0, genes=chosen).genes
        classes = (genes.filter(pl.col("n_paths").is_between(*ends)) for ends in _CLASSES.values())
        columns.append(
            [f"{_proven(own)} of {own.height:,}" if own.height else "" for own in classes]
        )
    return markdown(["Paths", *problems], zip(_CLASSES, *columns, strict=True))


def _proven(genes: pl.DataFrame) -> str:
    share = genes.select(_OPTIMAL.mean()).item()
    return "100%" if share == 1 else f"{min(share, 0.999):.1%}"
