"""Graphs with cycles, beside flowpaths."""

import random
from collections import Counter
from itertools import pairwise
from pathlib import Path

import polars as pl

import flowbatch
from bench.harness import Bench, case
from bench.runs import Outcome, Run

_PEER = Path(__file__).parents[1] / "peers" / "flowpaths_walks.py"
_SECONDS_FOR_A_GRAPH = 20


def _public(bench: Bench, name: str, wanted: pl.Expr) -> tuple[Path, pl.DataFrame]:
    """Some graphs of `cyclic` in one file without `#S` lines, and flowpaths' known answers."""
    expected = pl.read_csv(bench.file("expected/cyclic.tsv"), separator="\t")
    expected = expected.filter(wanted).gather_every(bench.every).rename({"file": "gene"})

    def write(path: Path) -> None:
        with path.open("w") as text:
            for file in expected["gene"]:
                lines = bench.file(f"cyclic/{file}").read_text().splitlines()
                print(f"#{file}", *(each for each in lines if each[:1] != "#"), sep="\n", file=text)

    return bench.prepared(f"{name}.graph", write), expected


def _flowpaths(bench: Bench, text: Path, model: str, seconds: int) -> tuple[Run, list[int | None]]:
    run = bench.peer("flowpaths", _PEER, text, model, seconds)
    lines = [] if run.state == "missing" else run.printed().splitlines()
    optima = [int(line) if line.isdigit() else None for line in lines]
    return run.saying(f"{len(optima) - optima.count(None):,} optimal"), optima


@case
def cyclic(bench: Bench) -> Outcome:
    """`cyclic`, the 18 balanced graphs, `--walks`"""
    text, expected = _public(bench, "cyclic", pl.col("balanced"))
    dataset = bench.made("cyclic", "import", text)
    ours = bench.flowbatch("decompose", dataset, "--walks", "--time-limit", _SECONDS_FOR_A_GRAPH)
    genes = ours.table("genes").join(expected, "gene")
    is_answered = genes["status"].is_in(["optimal", "feasible"]).sum() == expected.height
    targets = {
        "every graph answered": is_answered and flowbatch.check(dataset, ours.output).ok,
        "no more walks than flowpaths": (genes["n_paths"] <= genes["flowpaths"]).all(),
        "at least 15 of 18 proven": ours.count("optimal") >= 15 / 18 * expected.height,
    }
    return Outcome(ours, [], targets)


@case
def cyclic_speed(bench: Bench) -> Outcome:
    """`cyclic`, the 14 graphs that flowpaths solves in 20 s each, `--walks`"""
    text, expected = _public(bench, "cyclic-solved", pl.col("flowpaths").is_not_null())
    ours = bench.flowbatch("decompose", text, "--walks")
    peer, _ = _flowpaths(bench, text, "fewest", _SECONDS_FOR_A_GRAPH)
    targets = {
        "all optimal": ours.count("optimal") == expected.height,
        "5 times as fast as flowpaths": ours.within(1 / 5, peer),
    }
    return Outcome(ours, [peer], targets)


def _random_graphs(bench: Bench, count: int, noise: int) -> Path:
    """Sums of two or three seeded walks over six nodes, with each flow off by up to `noise`."""

    def write(path: Path) -> None:
        rng, graphs = random.Random(noise), []
        for number in range(max(count // bench.every, 1)):
            flow = Counter[tuple[int, int]]()
            for _ in range(rng.randint(2, 3)):
                weight, inner = rng.randint(5, 40), rng.choices(range(1, 7), k=5)
                for edge in pairwise([0, *inner, inner[0], 7]):
                    flow[edge] += weight
            rows = [f"{a} {b} {each + rng.randint(-noise, noise)}" for (a, b), each in flow.items()]
            graphs += [f"#g{number:04}", str(len({a for a, _ in flow}) + 1), *rows]
        path.write_text("\n".join(graphs) + "\n")

    return bench.prepared(f"walks-{count}-{noise}.graph", write)


def _beside_flowpaths(bench: Bench, text: Path, model: str, *words: str) -> Outcome:
    ours = bench.flowbatch(words[0], text, "--walks", *words[1:])
    peer, optima = _flowpaths(bench, text, model, _SECONDS_FOR_A_GRAPH // 2)
    found = ours.table("genes").sort("gene")["objective" if "--noise" in words else "n_paths"]
    pairs = [pair for pair in zip(found, optima, strict=False) if pair[1] is not None]
    targets = {
        "all optimal": ours.count("optimal") == len(found),
        "the same optima": all(a == b for a, b in pairs) if pairs else None,
        "10 times as fast as flowpaths": ours.within(1 / 10, peer),
    }
    return Outcome(ours, [peer], targets)


@case
def random_walks(bench: Bench) -> Outcome:
    """100 random graphs with cycles, `--walks`"""
    return _beside_flowpaths(bench, _random_graphs(bench, 100, 0), "fewest", "decompose")


@case
def random_walk_covers(bench: Bench) -> Outcome:
    """300 random graphs with cycles, `cover --walks --of edges`"""
    text = _random_graphs(bench, 300, 0)
    return _beside_flowpaths(bench, text, "cover", "cover", "--of", "edges")


@case
def random_walk_errors(bench: Bench) -> Outcome:
    """4 noisy graphs with cycles, `--walks --noise least-absolute`"""
    text, noise = _random_graphs(bench, 4, 3), "least-absolute"
    return _beside_flowpaths(bench, text, noise, "decompose", "--noise", noise)
