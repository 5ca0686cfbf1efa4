"""Why a noisy gene has no answer."""

import numpy as np
import polars as pl

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.noise.nearest import BLOCKED, SPENT, Nearest
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.faults import edge_text, number_text
from flowbatch.tasks.noisy.problems import Setting

APART = "no path has all the rows of one of the constraints. Correct or remove it."


def refuse_without_flow(
    answers: Answers, setting: Setting, genes: Ints, nearest: Nearest, advice: str
) -> None:
    """Mark the genes for which no flow fits the limits, or none was found."""
    spent = "the steps ran out before a balanced flow was found. Raise --effort."
    answers.refuse(genes[nearest.outcome[genes] == SPENT], Status.TIMEOUT, spent)
    genes = genes[nearest.outcome[genes] == BLOCKED]
    if not len(genes):
        return
    runs = setting.problems.graphs.edge_start[genes] + nearest.edge[genes]
    row = setting.genes.origins.row
    order = np.lexsort((-setting.low, row < 0, setting.run_of))
    neediest = order[setting.members[0][runs]]
    scale = setting.genes.scale[genes]
    places = setting.genes.batch.rows[row[neediest]].with_columns(
        need=nearest.need[genes] / scale,
        room=nearest.room[genes] / scale,
        alone=nearest.need[genes] == setting.problems.low[runs],
        held=np.diff(setting.constraints.start)[genes] > 0,
    )
    text = pl.format(
        "no flow fits: {} {} at least {}{}, and the limits let only {} pass. " + advice,
        edge_text(pl.col("src"), pl.col("dst")),
        pl.when("alone").then(pl.lit("needs")).otherwise(pl.lit("and the edges beside it need")),
        number_text(pl.col("need").round_sig_figs(15)),
        pl.when("held").then(pl.lit(" with the constraints")).otherwise(pl.lit("")),
        number_text(pl.col("room").round_sig_figs(15)),
    )
    for gene, message in zip(genes, places.select(text).to_series(), strict=True):
        answers.refuse(gene, Status.INFEASIBLE, message)


def count_text(count: int) -> str:
    """A number of paths in words."""
    return f"{count:,} path" + "s" * (count != 1)
