"""Catfish and flowpaths on the problem of the fewest paths."""

import re
from pathlib import Path

from bench.harness import Bench
from bench.runs import Run


def single_source_text(bench: Bench, dataset: Path) -> Path:
    """A dataset as Catfish needs it: in topological order, from one source to one sink."""
    return bench.made(f"{dataset.name}-exported.graph", "export", dataset)


def catfish(bench: Bench, graphs: Path, algorithm: str = "full") -> Run:
    """Catfish on a text file."""
    label = "Catfish" if algorithm == "full" else f"Catfish, `-a {algorithm}`"
    run = bench.peer("catfish", "-i", graphs, "-o", "out", "-a", algorithm, label=label)
    return run.saying(f"{sum(catfish_counts(run)):,} paths; no proof") if run.done else run


def catfish_counts(run: Run) -> list[int]:
    """The number of paths that Catfish gave each graph."""
    return [int(count) for count in re.findall(r"paths = (\d+)", run.output.read_text())]


def flowpaths(
    bench: Bench, graphs: Path, seconds_for_a_gene: float, script: str = "flowpaths_fewest.py"
) -> Run:
    """flowpaths' `MinFlowDecomp` with HiGHS on one thread."""
    run = bench.peer("flowpaths", Path(__file__).with_name(script), graphs, seconds_for_a_gene)
    if run.state in ("missing", "failed"):
        return run
    counts = [int(line) for line in run.printed().splitlines() if line.isdigit()]
    if run.done:
        return run.saying(f"{len(counts):,} optimal, with {sum(counts):,} paths")
    return run.saying(f"{len(counts):,} optimal by then")
