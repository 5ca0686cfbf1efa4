"""Measured coverage and intervals, beside flowpaths."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from bench.harness import Bench, case
from bench.peers.sampling import FIRST_ONLY, SAMPLED, scaled_without_start
from bench.runs import Outcome, Run

_PEER = Path(__file__).parents[1] / "peers" / "noise_flowpaths.py"
_SECONDS_FOR_A_GENE = 5
_PATHS_OF_PUBLISHED_CORRECTION = 34_838


def _flowpaths(bench: Bench, noise: str, every: int) -> tuple[Run, pl.DataFrame]:
    """flowpaths on a sample of `mouse_raw`, and its `theirs` and `proven` for each gene."""
    text = bench.text("mouse_raw", every)
    run = bench.peer("flowpaths", _PEER, text, noise, _SECONDS_FOR_A_GENE)
    printed = "" if run.state == "missing" else run.printed()
    answers = re.findall(r"(?m)^(\d+|-) (optimal|open)$", printed)
    names = re.findall(r"(?m)^#\s*(.*\S)", text.read_text())
    rows = [
        (name, None if objective == "-" else int(objective), state == "optimal")
        for name, (objective, state) in zip(names, answers, strict=False)
    ]
    return run, pl.DataFrame(rows, {"gene": str, "theirs": int, "proven": bool}, orient="row")


def _answered(run: Run) -> dict[str, bool]:
    n_genes, optimal = run.table("genes").height, run.count("optimal")
    return {
        "every gene answered": optimal + run.count("feasible") == n_genes,
        "at least 99.9% optimal": optimal >= 0.999 * n_genes,
    }


def _with_paths(run: Run) -> Run:
    return run.saying(f"{run.count('optimal'):,} optimal, with {run.n_paths:,} paths")


@case
def correct_mouse(bench: Bench) -> Outcome:
    """`mouse_raw`, `correct`"""
    ours = bench.flowbatch("correct", bench.dataset("mouse_raw"))
    expected = pl.read_csv(bench.file("expected/mouse.tsv.gz"), separator="\t")
    genes = ours.table("genes").join(expected, "gene")
    runs = (_flowpaths(bench, "correct", every)[0] for every in (SAMPLED, FIRST_ONLY))
    peer = scaled_without_start(*runs)
    targets = {
        "each gene's least change": genes["error"].eq_missing(genes["least_correction"]).all(),
        "30 times as fast as flowpaths": ours.within(1 / 30, peer),
    }
    return Outcome(ours.saying(f"a change of {genes['error'].sum():,.0f}"), [peer], targets)


@case
def decompose_corrected_mouse(bench: Bench) -> Outcome:
    """`mouse_raw`, `--noise correct`"""
    ours = bench.flowbatch("decompose", bench.dataset("mouse_raw"), "--noise", "correct")
    most = _PATHS_OF_PUBLISHED_CORRECTION
    targets = _answered(ours) | {f"at most {most:,} paths": ours.n_paths <= most}
    return Outcome(_with_paths(ours), [], targets)


@case
def human_intervals(bench: Bench) -> Outcome:
    """`human` with intervals of ±10%, rounded outward"""
    return _intervals(bench)


@case
def human_intervals_kernels(bench: Bench) -> Outcome:
    """The same, `--time-limit 0`"""
    return _intervals(bench, "--time-limit", 0)


def _intervals(bench: Bench, *options: object) -> Outcome:
    def widen(path: Path) -> None:
        edges, flow = (
            pl.read_parquet(bench.dataset("human") / "edges" / "*.parquet"),
            pl.col("flow"),
        )
        edges = edges.with_columns(flow_min=flow * 9 // 10, flow_max=(flow * 11 + 9) // 10)
        edges.drop("flow").write_parquet(path)

    ours = bench.flowbatch("decompose", bench.prepared("human-intervals.parquet", widen), *options)
    plain = bench.flowbatch("decompose", bench.dataset("human"), *options)
    targets = _answered(ours) | {"within 3 times the plain run's time": ours.within(3, plain)}
    return Outcome(_with_paths(ours), [replace(plain, tool="without intervals")], targets)


def _least_error(bench: Bench, noise: str, every: int) -> Outcome:
    options = ("--noise", noise, "--time-limit", _SECONDS_FOR_A_GENE)
    ours = bench.flowbatch("decompose", bench.dataset("mouse_raw", every), *options)
    peer, answers = _flowpaths(bench, noise, every)
    genes = ours.table("genes")
    both = genes.join(answers, "gene").drop_nulls("theirs")
    no_worse = (both["objective"] <= both["theirs"]).fill_null(False).all()
    if answers.height:
        peer = peer.saying(
            f"{answers['proven'].sum():,} optimal, {both.height:,} answered; "
            f"objective {both['theirs'].sum():,}"
        )
    answer = f"{ours.count('optimal'):,} of {genes.height:,} optimal"
    targets = {
        "no gene with a worse objective": no_worse if both.height else None,
        "5 times as fast as flowpaths": ours.within(1 / 5, peer),
    }
    return Outcome(
        ours.saying(f"{answer}; objective {genes['objective'].sum():,.0f}"), [peer], targets
    )


@case
def mouse_least_absolute(bench: Bench) -> Outcome:
    """Every 100th gene of `mouse_raw`, `--noise least-absolute`, 5 s a gene"""
    return _least_error(bench, "least-absolute", 100)


@case
def mouse_path_error(bench: Bench) -> Outcome:
    """Every 50th gene of `mouse_raw`, `--noise path-error`, 5 s a gene"""
    return _least_error(bench, "path-error", 50)
