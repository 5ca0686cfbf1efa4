"""How often the fewest paths are the true ones, in human and fly, and what makes the difference."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import flowbatch as fb
from bench.experiments.constraints import PAPER, SIZES
from bench.experiments.setting import Setting, markdown
from flowbatch.formats.transcripts import edges_of_paths
from flowbatch.study.flows import lognormal_weights

_KEY = ["sample", "gene"]
_SHOWN = (3, 5, 7, 10)
_LEAST_TPM = 1
_NO_NODE = -1


def by_annotation(setting: Setting) -> list[str]:
    """`exact` without constraints, with one thing changed in each row."""
    rows = [[name, *_scores(_distinct(paths))] for name, paths in _variants(setting)]
    paper = dict(zip(SIZES, PAPER["exact"], strict=True))
    rows.append(["The paper's human genes", *(f"{paper[k][0] / 1000:.1%}" for k in _SHOWN), "", ""])
    header = [
        "Transcripts and abundances",
        *(f"k = {k}" for k in _SHOWN),
        "Own edge",
        "Not minimum",
    ]
    return markdown(header, rows)


def _variants(setting: Setting) -> Iterator[tuple[str, pl.DataFrame]]:
    rng = np.random.default_rng(0)
    annotation, tpm = (
        setting.file(f"annotations/human_chr17.{end}.gz") for end in ("gtf", "tpm.tsv")
    )
    human, places = _imported(annotation, abundance=tpm)
    human = human.filter(pl.col("weight") >= _LEAST_TPM)
    every = _imported(annotation)[0].with_columns(sample=pl.lit("all"))
    fly = setting.fly_samples(SIZES[0], SIZES[-1], samples=max(setting.samples, 2))["truth"]
    real = rng.choice(human["weight"].to_numpy(), fly.height)
    unrounded = 1000 * rng.lognormal(-4, 2, human.height)

    def lognormal(paths: pl.DataFrame) -> pl.DataFrame:
        return paths.with_columns(lognormal_weights(rng, paths.height))

    yield "**Human chr17, real abundances**", human
    yield "Lognormal counts", lognormal(human)
    yield "Lognormal, not rounded", human.with_columns(weight=unrounded)
    yield "All annotated transcripts, lognormal counts", lognormal(every)
    yield "Real abundances, ends cut back", _cut_back(human, places)
    yield "**Fly, lognormal counts**", fly
    yield "Abundances drawn from the human ones", fly.with_columns(weight=real)
    yield "Ends of their own", _with_own_ends(_distinct(fly))
    yield "Both", _with_own_ends(_distinct(fly.with_columns(weight=real)))


def _imported(*files: object, **options: object) -> tuple[pl.DataFrame, pl.DataFrame]:
    with TemporaryDirectory() as folder:
        fb.import_files(*files, folder, **options)
        nodes = pl.read_parquet(f"{folder}/nodes", columns=["gene", "node", "start", "end"])
        return pl.read_parquet(f"{folder}/truth"), nodes.unique()


def _distinct(paths: pl.DataFrame) -> pl.DataFrame:
    """Equal paths as one, in the genes of a size that is scored."""
    paths = paths.group_by(*_KEY, "nodes", maintain_order=True).agg(pl.sum("weight").round(6))
    return paths.filter(pl.len().over(_KEY).is_in(_SHOWN)).with_columns(
        solution=0, path=pl.int_range(pl.len()).over(_KEY)
    )


def _cut_back(paths: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    """Of each first and last exon, only the segment at the intron."""
    place = {(gene, node): (start, end) for gene, node, start, end in places.iter_rows()}

    def inner(gene: str, nodes: list[int]) -> list[int]:
        spans = [set(place[gene, node]) for node in nodes]
        introns = [at for at in range(1, len(nodes)) if spans[at - 1].isdisjoint(spans[at])]
        return nodes[introns[0] - 1 : introns[-1] + 1] if introns else nodes

    cut = [inner(*row) for row in paths.select("gene", "nodes").iter_rows()]
    return paths.with_columns(nodes=pl.Series(cut))


def _with_own_ends(paths: pl.DataFrame) -> pl.DataFrame:
    """A new first and a new last node for each transcript."""
    first = pl.col("nodes").list.max().max() + 1 + 2 * pl.col("path")
    return paths.with_columns(nodes=pl.concat_list(first, "nodes", first + 1))


def _scores(paths: pl.DataFrame) -> list[str]:
    result = fb.decompose(edges_of_paths(paths, _KEY), time_limit=0)
    genes = fb.evaluate(result, {"truth": paths}).genes
    by_size = [genes.filter(n_true=k)["exact_weights"] for k in _SHOWN]
    larger = genes.filter(pl.col("n_true") > _SHOWN[0])
    return [
        *(f"{exact.mean():.1%} of {len(exact):,}" for exact in by_size),
        f"{_with_own_edge(paths.filter(pl.len().over(_KEY) > _SHOWN[0])):.0%}",
        f"{(larger['n_paths'] < larger['n_true']).mean():.1%}",
    ]


def _with_own_edge(paths: pl.DataFrame) -> float:
    """The share of the paths with an edge, a start or an end that no other has."""
    steps = paths.with_columns(
        src=pl.concat_list(_NO_NODE, "nodes"), dst=pl.concat_list("nodes", _NO_NODE)
    ).explode("src", "dst")
    own = steps.filter(pl.len().over(*_KEY, "src", "dst") == 1)
    return own.n_unique([*_KEY, "path"]) / paths.height
