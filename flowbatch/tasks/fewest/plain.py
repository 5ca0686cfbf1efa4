"""From genes with balanced flows to their answers."""

from collections.abc import Callable
from threading import Event
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.kernels.fewest.pieces import contract_genes
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.finish import measure
from flowbatch.tasks.fewest.methods import Job, run_method
from flowbatch.tasks.fewest.optima import list_optima
from flowbatch.tasks.fewest.stages import plain_rules
from flowbatch.tasks.fewest.standing import MAX_STEPS, Proof, Stage, Standing, label
from flowbatch.tasks.genes import Genes


class Pending(NamedTuple):
    """The jobs that remain, and what enters the outcome into the answers once they have run."""

    jobs: list[Job]
    commit: Callable[[], None]


def whole_weights(genes: Genes, options: DecomposeOptions) -> np.ndarray:
    """Whether each gene's weights are to be integers."""
    if options.weights is None:
        return genes.whole
    return np.full(len(genes), options.weights == "integer")


def minimise(
    answers: Answers, chosen: Ints, whole: np.ndarray, options: DecomposeOptions, stop: Event
) -> Pending:
    """Seek the fewest paths for the chosen genes of `answers.genes`, which has no constraints."""
    genes = answers.genes
    fractional = whole[chosen] & ~genes.whole[chosen]
    answers.refuse(
        chosen[fractional],
        Status.INFEASIBLE,
        "some flows are not whole numbers, so integer weights cannot add up to them. "
        "Use --weights real.",
    )
    chosen = chosen[~fractional]
    standing = Standing(genes.graphs, chosen, whole, genes.tolerance, genes.measured)
    jobs = run_method(standing, options, stop)

    def commit() -> None:
        _enter(answers, standing, chosen)
        if options.all_optima:
            pieces = contract_genes(_as_measured(genes), chosen, False)
            own = whole[pieces.gene].astype(np.int64), genes.tolerance[pieces.gene]
            list_optima(answers, pieces, plain_rules(pieces.graphs, *own), options, stop)

    return Pending(jobs, commit)


def _as_measured(genes: Genes) -> Graphs:
    return genes.graphs._replace(flow=genes.measured)


def _enter(answers: Answers, standing: Standing, chosen: Ints) -> None:
    answers.keep(*standing.gene_paths())
    lower = standing.per_gene(np.minimum(standing.lower, standing.upper))
    upper, stage = standing.per_gene(standing.upper), standing.latest(standing.stage)
    if standing.tolerance.any():
        _replace_drifted(answers, np.unique(standing.gene[standing.tolerance > 0]), upper, stage)
        lower = np.minimum(lower, upper)
    closed = chosen[lower[chosen] == upper[chosen]]
    answers.status[chosen], answers.lower_bound[chosen] = Status.FEASIBLE, lower[chosen]
    answers.status[closed] = Status.OPTIMAL
    proof = standing.latest(standing.proof)
    for each_stage in Stage:
        answers.method[chosen[stage[chosen] == each_stage]] = label(each_stage)
    for each_proof in Proof:
        answers.proof[closed[proof[closed] == each_proof]] = label(each_proof)
    too_large = standing.gene[standing.upper == 0]
    answers.lower_bound[too_large] = -1
    answers.refuse(
        too_large,
        Status.TIMEOUT,
        "the gene is past the limit of size: its paths times its branching edges exceed 2 "
        f"billion, or they have over {MAX_STEPS:,} nodes in all. Split it, or drop light edges.",
    )


def _replace_drifted(answers: Answers, rounded: Ints, upper: Ints, stage: Ints) -> None:
    """Where rounding has added up past its bound over a gene's pieces, take the repaired flow."""
    genes = answers.genes
    sound = measure(answers, answers.listing())[1]
    drifted = rounded[~sound[rounded] & (upper[rounded] > 0)]
    paths = greedy_paths(genes.graphs, drifted, drifted[:0], np.zeros(len(genes), np.int64))
    answers.keep(paths)
    upper[drifted] = np.bincount(paths.gene[: paths.size], minlength=len(genes))[drifted]
    stage[drifted] = Stage.GREEDY_WIDTH
