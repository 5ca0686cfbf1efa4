"""Solve: run a plan's stages, first on a whole batch and then on each gene that stays hard."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from threading import Event, Thread
from time import monotonic
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.milp.model import Deadline
from flowbatch.route.best import Best
from flowbatch.route.budgets import UNLIMITED
from flowbatch.route.contract import contraction_of, fold, lift_best
from flowbatch.route.problem import Problem
from flowbatch.tables.batch import Stop


@dataclass(frozen=True)
class Context:
    """What the stages know of the run. Each hard gene's job has a copy of its own."""

    stop: Event
    effort: float
    time_limit: float = 0.0
    method: str = "exact"
    paths: int | None = None
    """The exact number of paths that was asked for."""
    most_paths: int | None = None
    """That number, or else the most that are allowed."""

    def steps(self, budget: float, *, least_effort: float = 0.0) -> int:
        """A budget under `--effort`. Work that every answer needs has a `least_effort`."""
        return int(min(budget * max(self.effort, least_effort), UNLIMITED))

    @cached_property
    def deadline(self) -> Deadline:
        """The end of the gene's time in HiGHS, which starts with the first stage that asks."""
        return Deadline(self.time_limit, self.stop)

    @contextmanager
    def halting(self, seconds: float = np.inf) -> Iterator[Ints]:
        """A flag that a running kernel can read, raised once the run stops or the time is up."""
        if isinstance(self.stop, Stop) and seconds == np.inf:
            yield self.stop.flag
            return
        flag, ended = np.array([self.stop.is_set()], np.int64), Event()
        deadline = monotonic() + seconds

        def watch() -> None:
            while not ended.wait(0.02):
                flag[0] = self.stop.is_set() or monotonic() >= deadline

        watcher = Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield flag
        finally:
            ended.set()
            watcher.join()


Stage = Callable[[Best, Ints, Context], None]
"""It gets all genes that the plan or the job is about, and picks those that it can help."""


def still_open(best: Best, genes: Ints, context: Context) -> Ints:
    """The genes that may yet get a better answer or bound."""
    return best.open(genes)


class Plan(NamedTuple):
    """How a method solves one kind of problem."""

    transform: Callable[[Problem, Ints], Problem] | None
    """The contraction that the stages work on, if any."""
    quick: Sequence[Stage]
    """Run on the whole batch at once."""
    slow: Sequence[Stage] = ()
    """Run in a job for each hard gene."""
    hard_genes: Callable[[Best, Ints, Context], Ints] = still_open


class Solving:
    """A plan at work on some genes. Making one does the quick stages."""

    def __init__(self, plan: Plan, best: Best, genes: Ints, context: Context) -> None:
        self._plan, self._outer, self._genes, self._context = plan, best, genes, context
        self.best, own, gene_of = best, genes, np.arange(len(best.problem))
        """The record that the stages work on: that of the pieces, if the plan contracts."""
        if plan.transform:
            self.best = Best(plan.transform(best.problem, genes))
            own, gene_of = self.best.problem.valid, contraction_of(self.best.problem).pieces.gene
        for stage in plan.quick:
            stage(self.best, own, context)
        hard = plan.hard_genes(self.best, own, context) if plan.slow else own[:0]
        if context.most_paths and best.problem.noisy is None:
            hard = hard[self._is_undecided(context.most_paths)[gene_of[hard]]]
        parts = np.split(hard, np.flatnonzero(np.diff(gene_of[hard])) + 1) if len(hard) else []
        by_gene = {int(gene_of[part[0]]): part for part in parts}
        self.jobs = {gene: partial(self._work_on, gene, part) for gene, part in by_gene.items()}
        """One for each hard gene. They may run on any threads at once."""

    def finish(self) -> None:
        """Once the jobs have ended, enter the outcome in the record of the genes."""
        if self.best is not self._outer:
            lift_best(self.best, self._outer, self._genes)

    def _work_on(self, gene: int, pieces: Ints) -> None:
        context = replace(self._context)
        try:
            for stage in self._plan.slow:
                stage(self.best, pieces, context)
        except Exception as error:
            error.add_note(f"In the job for gene {self._outer.problem.name_of(gene)!r}")
            raise

    def _is_undecided(self, limit: int) -> np.ndarray:
        """Whether the limit on its paths leaves anything to find out about each gene."""
        lower = self.best.lower_bound
        upper = np.where(self.best.cost < np.inf, self.best.upper, limit)
        if self._plan.transform:
            lower, upper = fold(self.best.problem, lower), fold(self.best.problem, upper)
        return (lower <= limit) & (upper >= (self._context.paths or 0))


def solve(plan: Plan, problem: Problem, genes: Ints, context: Context) -> Best:
    """Solve a problem that a stage has derived, at once and by the kernels alone."""
    best = Best(problem)
    solving = Solving(plan, best, genes, Context(context.stop, context.effort))
    for job in solving.jobs.values():
        job()
    solving.finish()
    return best
