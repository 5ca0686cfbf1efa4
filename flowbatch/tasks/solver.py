"""The fewest paths of one gene by HiGHS, for the genes that the kernels leave open."""

from dataclasses import dataclass
from threading import Event

import numpy as np

from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints
from flowbatch.milp.counting import fewest_by_counting, suits_counting
from flowbatch.milp.decide import with_k_paths
from flowbatch.milp.model import Deadline, Mask, TooLarge
from flowbatch.milp.problem import Answer, Problem
from flowbatch.milp.weights import Undecided
from flowbatch.tasks.solver_anchors import anchors

MAX_EDGES = 50_000
"""Larger graphs are not modelled at all."""


@dataclass(frozen=True)
class Verdict:
    """What the solver adds to what was known."""

    lower_bound: int
    """Proven. It equals the number of paths of the best answer once the gene is closed."""
    answer: Answer | None = None
    """One with fewer than `upper` paths, checked in exact integers."""


def problem_of(
    graph: Graph,
    *,
    whole: bool,
    tolerance: int = 0,
    low: Ints | None = None,
    inside: Mask | None = None,
    demand: Ints | None = None,
) -> Problem:
    """The problem of a graph's flow, or of the intervals from `low` up to that flow."""
    low = graph.flow if low is None else low
    inside = np.ones((0, len(low)), bool) if inside is None else inside
    demand = np.zeros(len(inside), np.int64) if demand is None else demand
    least = np.maximum(low - tolerance, np.minimum(low, 1))
    return Problem(graph, least, graph.flow + tolerance, whole, inside, demand)


def fewest_by_solver(
    graph: Graph,
    *,
    lower: int,
    upper: int,
    whole: bool,
    tolerance: int,
    seconds: float,
    stop: Event,
    low: Ints | None = None,
    inside: Mask | None = None,
    demand: Ints | None = None,
) -> Verdict:
    """Look for an answer with fewer than `upper` paths, given that none has fewer than `lower`.

    Each edge may be `tolerance` units off its flow; with `low`, anywhere from there up to the flow.
    `inside` and `demand` are constraints, as in `Problem`. No answer with `upper` paths need exist:
    a verdict without an answer whose bound is `upper` says only that none has fewer.
    """
    if lower >= upper or seconds <= 0 or len(graph.src) > MAX_EDGES:
        return Verdict(lower)
    problem = problem_of(
        graph, whole=whole, tolerance=tolerance, low=low, inside=inside, demand=demand
    )
    if not problem.low.any() and not len(problem.demand):
        return Verdict(0, Answer([], np.zeros(0, np.int64)))
    deadline = Deadline(seconds, stop)
    verdict = Verdict(lower)
    if suits_counting(problem, lower):
        verdict = Verdict(*fewest_by_counting(problem, lower, upper, deadline.share(0.8)))
        upper = len(verdict.answer.routes) if verdict.answer else upper
    if verdict.lower_bound < upper:
        fixed = anchors(graph, problem.low, problem.high)
        further = _by_paths(problem, fixed, verdict.lower_bound, upper, deadline)
        verdict = Verdict(further.lower_bound, further.answer or verdict.answer)
    if verdict.answer and tolerance and low is None:
        return Verdict(verdict.lower_bound, problem.nearest(verdict.answer, graph.flow, deadline))
    return verdict


def _by_paths(
    problem: Problem, fixed: list[Ints], lower: int, upper: int, deadline: Deadline
) -> Verdict:
    """Try each number of paths upwards: the fewer are free of an anchor, the easier the model."""
    lower = min(max(lower, len(fixed), 1), upper)
    for k in range(lower, upper):
        try:
            answer = with_k_paths(problem, k, fixed, deadline)
        except TooLarge:
            break
        except Undecided:
            if deadline.left == 0:
                break
            continue
        if answer:
            return Verdict(min(lower, len(answer.routes)), answer)
        if lower == k:
            lower += 1
    return Verdict(lower)
