"""The stages that lower a piece's answer or raise its bound."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread
from time import monotonic

import numpy as np

from flowbatch.kernels.ahead import compile_ahead
from flowbatch.kernels.fewest.bounds import raise_bounds
from flowbatch.kernels.fewest.catfish import catfish_paths
from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.kernels.fewest.improve import improve_paths
from flowbatch.kernels.fewest.search import Rules, search_genes
from flowbatch.kernels.graph import Graphs, graph_of
from flowbatch.kernels.jit import Ints
from flowbatch.tables.threads import count_workers
from flowbatch.tasks.fewest.standing import Proof, Stage, Standing
from flowbatch.tasks.kept import Solutions, paths_of, solutions_of

UNLIMITED = 1 << 60
_CATFISH_STEPS = 100_000  # For each edge.
_NONE = np.zeros(0, np.int64)


def scaled(steps: float, effort: float) -> int:
    """A step budget under `--effort`."""
    return int(min(steps * effort, UNLIMITED))


@contextmanager
def halting(stop: Event, seconds: float | None = None) -> Iterator[Ints]:
    """A flag that a running kernel can read, raised once `stop` is set or the time is up."""
    flag, ended = np.array([stop.is_set()], np.int64), Event()
    deadline = monotonic() + (np.inf if seconds is None else seconds)

    def watch() -> None:
        while not ended.wait(0.02):
            flag[0] = stop.is_set() or monotonic() >= deadline

    watcher = Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield flag
    finally:
        ended.set()
        watcher.join()


def plain_rules(graphs: Graphs, whole: Ints, tolerance: Ints) -> Rules:
    """The search's rules for genes without constraints."""
    no_masks, no_demands = np.zeros(len(graphs.src), np.int64), np.zeros(len(whole) + 1, np.int64)
    return Rules(no_masks, no_demands, _NONE, whole, tolerance)


def compile_stages_ahead(method: str) -> None:
    """Where a method's two dearest kernels are not in the cache, compile them beside the others."""
    if count_workers(None) == 1:
        return
    graphs, rules = Graphs(*[_NONE] * 5), Rules(*[_NONE] * 5)
    if method in ("exact", "fpt"):
        compile_ahead(search_genes, graphs, _NONE, rules, _NONE, _NONE, 1, 1, _NONE)
    if method in ("exact", "catfish"):
        compile_ahead(catfish_paths, graphs, _NONE, _NONE, 1)


def by_greedy(standing: Standing, *, shortest: bool = False) -> None:
    """The first answer of every piece, and its first bound."""
    stage = Stage.GREEDY_LENGTH if shortest else Stage.GREEDY_WIDTH
    lengths = standing.lengths() if shortest else _NONE
    everything, tolerance = np.arange(len(standing.gene)), standing.tolerance
    paths = greedy_paths(standing.pieces.graphs, everything, lengths, np.zeros_like(tolerance))
    standing.start(solutions_of(paths), stage)
    rounded = standing.branched[tolerance[standing.branched] > 0]
    if len(rounded):
        paths = greedy_paths(standing.graphs, rounded, lengths, tolerance)
        standing.offer(solutions_of(paths), stage)
    raise_bounds(
        standing.graphs,
        standing.branched,
        tolerance,
        standing.upper,
        standing.lower,
        standing.proof,
    )


def by_catfish(standing: Standing, effort: float) -> None:
    """Catfish on the open pieces."""
    if len(pieces := standing.still_open()):
        steps = min(scaled(_CATFISH_STEPS, effort), 1 << 40)
        paths = catfish_paths(standing.graphs, pieces, standing.tolerance, steps)
        standing.offer(solutions_of(paths), Stage.CATFISH)


def by_restarts(standing: Standing, piece: int, steps: int, halt: Ints) -> None:
    """The randomised search on one piece, from its best answer."""
    paths, _, divisor = standing.kept.of_gene(piece)
    if (divisor == 1).all():
        tolerance, lower = int(standing.tolerance[piece]), int(standing.lower[piece])
        paths = improve_paths(standing.graphs, piece, paths, tolerance, lower, steps, halt)
        standing.offer(solutions_of(paths), Stage.RESTARTS)


def by_search(
    standing: Standing, pieces: Ints, steps: int, halt: Ints, *, alone: bool = False
) -> None:
    """The exact search. `alone`, it must find an answer of its own even where one is known."""
    if not len(pieces):
        return
    rules = plain_rules(standing.graphs, standing.whole, standing.tolerance)
    before, upper = standing.lower[pieces], standing.upper + alone
    found = search_genes(standing.graphs, pieces, rules, standing.lower, upper, 1, steps, halt)
    standing.proof[pieces[standing.lower[pieces] > before]] = Proof.SEARCH
    standing.offer(Solutions(found.paths, found.solution, found.divisor), Stage.FPT, if_equal=alone)


def suits_solver(standing: Standing, piece: int) -> bool:
    """Whether the piece is wide and its flows small, where HiGHS is faster than the search."""
    from flowbatch.tasks.solver import problem_of, suits_counting

    problem = problem_of(graph_of(standing.graphs, piece), whole=bool(standing.whole[piece]))
    return suits_counting(problem, int(standing.lower[piece]))


def by_solver(
    standing: Standing, piece: int, seconds: float, stop: Event, *, alone: bool = False
) -> None:
    """HiGHS on one piece. `alone`, it must find an answer of its own even where one is known."""
    from flowbatch.tasks.solver import fewest_by_solver

    verdict = fewest_by_solver(
        graph_of(standing.graphs, piece),
        lower=int(standing.lower[piece]),
        upper=int(standing.upper[piece]) + alone,
        whole=bool(standing.whole[piece]),
        tolerance=int(standing.tolerance[piece]),
        seconds=seconds,
        stop=stop,
    )
    # A bound above a known answer is the solver's mistake, and proves nothing.
    if standing.lower[piece] < verdict.lower_bound <= standing.upper[piece]:
        standing.lower[piece], standing.proof[piece] = verdict.lower_bound, Proof.SOLVER
    if answer := verdict.answer:
        paths = paths_of(piece, list(answer.routes), answer.weights)
        standing.offer(solutions_of(paths, 0, answer.divisor), Stage.ILP, if_equal=alone)
