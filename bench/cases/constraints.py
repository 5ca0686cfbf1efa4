"""Subpath constraints, beside flowpaths."""

import flowbatch
from bench.harness import Bench, case
from bench.peers.fewest import flowpaths
from bench.runs import Outcome, Run


def _constraints_are_met(bench: Bench, ours: Run) -> bool:
    """`check` holds each answer against the constraints. A gene without one meets none."""
    answered = ours.count("optimal") + ours.count("feasible") == ours.table("genes").height
    return answered and flowbatch.check(bench.dataset("subpaths"), ours.output).ok


@case
def subpaths(bench: Bench) -> Outcome:
    """`subpaths`, default"""
    ours = bench.flowbatch("decompose", bench.dataset("subpaths"))
    peer = flowpaths(bench, bench.text("subpaths"), 60, script="flowpaths_subpaths.py")
    targets = {
        "all 1,999 optimal": ours.count("optimal") == 1_999,
        "5,463 paths": ours.n_paths == 5_463,
        "every constraint met": _constraints_are_met(bench, ours),
        "within a fifth of flowpaths' time": ours.within(1 / 5, peer),
    }
    return Outcome(ours, [peer], targets)


@case
def subpaths_greedy(bench: Bench) -> Outcome:
    """`subpaths`, `--method greedy-width`"""
    ours = bench.flowbatch("decompose", bench.dataset("subpaths"), "--method", "greedy-width")
    targets = {
        "every constraint met": _constraints_are_met(bench, ours),
        "at most 5,481 paths, as Coaster's heuristic": ours.n_paths <= 5_481,
    }
    return Outcome(ours, [], targets)
