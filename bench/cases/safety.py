"""Safe paths, unitigs and path covers."""

import gzip
from pathlib import Path

import numpy as np
import polars as pl

from bench.cohort import SAMPLES, cohort, cohort_text, with_floor
from bench.harness import Bench, case
from bench.runs import GIB, Outcome, Run


def _expected(bench: Bench, name: str) -> pl.DataFrame:
    content = gzip.decompress(bench.file(f"expected/{name}.tsv.gz").read_bytes())
    return pl.read_csv(content, separator="\t", infer_schema_length=None)


def _agrees(counts: pl.DataFrame, expected: pl.DataFrame, column: str) -> bool:
    """Whether each gene's `n_paths` is the expected one."""
    both = counts.join(expected, "gene", "left")
    return both.height > 0 and both["n_paths"].eq_missing(both[column]).all()


def _flow_model(bench: Bench, name: str, peers: list[Run]) -> Outcome:
    ours = with_floor(bench, bench.flowbatch("safe", bench.dataset(name)), bench.dataset(name))
    raw = ours.table("paths").sort("gene", "path")
    targets = {
        "each gene's count as expected": _agrees(
            ours.table("genes"), _expected(bench, name), "safe_paths"
        )
    }
    for form in ("concise", "optimal"):
        compact = bench.made(f"safe-{name}-{form}", "safe", bench.dataset(name), "--form", form)
        expanded = bench.made(f"safe-{name}-{form}-expanded", "expand", compact)
        paths = pl.read_parquet(expanded / "paths/*.parquet").sort("gene", "path")
        targets[f"the same through the {form} form"] = paths.equals(raw)
    return Outcome(ours, peers, targets)


@case
def safe_human(bench: Bench) -> Outcome:
    """`human`, safe paths of the flow"""
    return _flow_model(bench, "human", [bench.peer("OptRaw", bench.text("human"), "true", "true")])


@case
def safe_mouse(bench: Bench) -> Outcome:
    """`mouse`, safe paths of the flow"""
    return _flow_model(bench, "mouse", [])


@case
def safe_cohort(bench: Bench) -> Outcome:
    """Cohort, safe paths of the flow, raw"""
    ours = with_floor(bench, bench.flowbatch("safe", cohort(bench)), cohort(bench))
    peer = bench.peer("OptRaw", cohort_text(bench), "true", "true")
    each = _expected(bench, "human").select("gene", "safe_paths")
    targets = {
        "4 times OptRaw's throughput": ours.within(0.25, peer),
        "at most 1 GiB": ours.memory <= GIB,
        f"{SAMPLES} times the paths of `human`": _agrees(ours.table("genes"), each, "safe_paths"),
    }
    return Outcome(ours, [peer], targets)


@case
def cover_human(bench: Bench) -> Outcome:
    """`human`, `cover --of edges`"""
    ours = bench.flowbatch("cover", bench.dataset("human"), "--of", "edges")
    agrees = _agrees(ours.table("genes"), _expected(bench, "human"), "width")
    return Outcome(ours, [], {"each gene's width as expected": agrees})


@case
def safe_minimum_human(bench: Bench) -> Outcome:
    """`human`, `safe --model minimum`"""
    ours = bench.flowbatch("safe", bench.dataset("human"), "--model", "minimum")
    n_open = ours.table("genes").height - ours.count("complete")
    return Outcome(ours, [], {"at most 70 genes open": n_open <= 70, "60 s": ours.seconds <= 60})


@case
def safe_cover_fly(bench: Bench) -> Outcome:
    """`fly_exons`, `safe --model cover` at k+1"""
    flags = ("--min-nodes", 3, "--min-transcripts", 2)
    fly = bench.made("fly", "import", bench.file("fly_exons.bed.gz"), *flags)
    loci = pl.read_parquet(fly / "nodes/*.parquet").group_by("gene")
    loci = loci.agg(pl.first("chrom"), pl.min("start"), pl.max("end"))
    expected = loci.join(_expected(bench, "fly"), ["chrom", "start", "end"])

    def table(name: str, command: str, *words: str) -> pl.DataFrame:
        folder = bench.made("-".join(("fly", command, *words[-1:])), command, fly, *words)
        return pl.read_parquet(folder / name / "*.parquet")

    targets = {
        "widths as expected": _agrees(table("genes", "cover"), expected, "width"),
        "6,823 unitigs": table("paths", "unitigs").height == 6823,
    }
    for limit, column in (("k", "safe_k"), ("k+1", "safe_k_plus_1"), ("inf", "safe_inf")):
        paths = table("paths", "safe", "--model", "cover", "--max-paths", limit)
        counts = paths.group_by("gene").agg(n_paths=(pl.col("nodes").list.len() > 1).sum())
        targets[f"counts at {limit} as the authors'"] = _agrees(counts, expected, column)
    return Outcome(bench.flowbatch("safe", fly, "--model", "cover"), [], targets)


def _write_variation_graph(path: Path, n_nodes: int = 50_000, n_strains: int = 10) -> None:
    """Strains that each take one allele at each site. Most sites have one or two alleles."""
    rng = np.random.default_rng(0)
    n_alleles = rng.choice([1, 2, 3, 5, 40], n_nodes, p=[0.45, 0.4, 0.1, 0.04, 0.01])
    alleles = rng.integers(n_alleles[:, None], size=(n_nodes, n_strains))
    labels, nodes = np.unique(np.arange(n_nodes)[:, None] * 64 + alleles, return_inverse=True)
    walks = nodes.reshape(alleles.shape)[: labels[n_nodes] // 64]
    steps = {"gene": "locus", "src": walks[:-1].ravel(), "dst": walks[1:].ravel()}
    pl.DataFrame(steps).unique(maintain_order=True).write_parquet(path)


def _variation_graph(bench: Bench, limit: str) -> Outcome:
    graph = bench.prepared("variation.parquet", _write_variation_graph)
    ours = bench.flowbatch("safe", graph, "--model", "cover", "--max-paths", limit)
    return Outcome(ours, [], {"complete": ours.count("complete") == 1, "10 s": ours.seconds < 10})


@case
def safe_variation_graph(bench: Bench) -> Outcome:
    """A variation graph of 50,000 nodes and width 10, `safe --model cover --max-paths inf`"""
    return _variation_graph(bench, "inf")


@case
def safe_variation_graph_k(bench: Bench) -> Outcome:
    """The same graph, `--max-paths k`"""
    return _variation_graph(bench, "k")


def _comb(bench: Bench, n_edges: int) -> Path:
    """A trunk that a side path joins and leaves at every node. Its raw form is quadratic."""

    def write(path: Path) -> None:
        size = n_edges // 3
        trunk, inner = np.arange(size), np.arange(1, size)
        src = np.concatenate([trunk, size + inner, inner])
        dst = np.concatenate([trunk + 1, inner, 2 * size + inner])
        flow = np.where(np.arange(len(src)) < size, size // 2, 1)
        pl.DataFrame({"gene": "comb", "src": src, "dst": dst, "flow": flow}).write_parquet(path)

    return bench.prepared(f"comb-{n_edges}.parquet", write)


@case
def safe_one_large_gene(bench: Bench) -> Outcome:
    """One gene of 10^6 edges, `safe --form optimal`"""
    tiny, small, large = (
        bench.flowbatch("safe", _comb(bench, size), "--form", "optimal")
        for size in (30, 10**5, 10**6)
    )
    # Beyond what any run costs, ten times the edges may take 15 times as much, give or take noise.
    targets = {
        "time about linear": large.seconds - tiny.seconds
        <= 15 * max(small.seconds - tiny.seconds, 0.1),
        "memory about linear": large.memory - tiny.memory <= 15 * (small.memory - tiny.memory),
    }
    smaller = f"10^5 edges take {small.seconds:.1f} s and {small.memory >> 20} MiB"
    return Outcome(large.saying(f"{large.answer}; {smaller}"), [], targets)
