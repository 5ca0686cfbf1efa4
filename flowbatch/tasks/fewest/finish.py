"""A decomposition's last steps: the limits on its paths, the sum in exact integers, the tables."""

import numpy as np

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.listing import add_up, excess_flows
from flowbatch.kernels.paths import Paths
from flowbatch.tables.batch import Tables
from flowbatch.tasks.answers import Answers, Listing, Status
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.kept import offsets_of


def decomposition_tables(answers: Answers, whole: np.ndarray, options: DecomposeOptions) -> Tables:
    """The tables for answers that decompose the flows of `answers.genes`."""
    limit_paths(answers, whole, options)
    listing, genes = answers.listing(), answers.genes
    error, sound = measure(answers, listing)
    answered = np.isin(answers.status, (Status.OPTIMAL, Status.FEASIBLE)) | (listing.n_paths > 0)
    if len(failed := np.flatnonzero(answered & ~sound)):
        answers.refuse(
            failed,
            Status.TIMEOUT,
            "its answer did not add up in exact integers and was withheld. Please report this.",
        )
        listing = answers.listing()
    answers.error[:] = np.where(answered & sound, error, np.nan)
    excess = excess_flows(genes.graphs, listing.paths, listing.order)
    return answers.tables(listing, excess=excess / genes.scale[listing.paths.gene[listing.order]])


def measure(answers: Answers, listing: Listing) -> tuple[Floats, np.ndarray]:
    """Each gene's error, and whether all its solutions are as near to the flow as they must be."""
    genes = answers.genes
    total, worst = add_up(
        genes.graphs._replace(flow=genes.measured),
        listing.paths,
        listing.offsets,
        listing.order,
        listing.divisor,
        genes.origins.row,
    )
    gene, first = np.repeat(np.arange(len(genes)), np.diff(listing.first)), listing.first[:-1]
    allowed = (genes.tolerance * np.diff(genes.batch.offsets))[gene] * listing.divisor
    n_unsound = np.bincount(gene, (worst < 0) | (worst > allowed), len(genes))
    error = total[first] / listing.divisor[first] / genes.scale
    return error, (n_unsound == 0) | (np.diff(genes.graphs.edge_start) == 0)


def limit_paths(answers: Answers, whole: np.ndarray, options: DecomposeOptions) -> None:
    """Hold answers with the fewest paths found to `--paths` or `--max-paths`."""
    limit = options.paths or options.max_paths
    if limit is None:
        return
    n_paths = answers.listing().n_paths
    over = (n_paths > limit) & (answers.lower_bound <= limit)
    answers.refuse(
        np.flatnonzero(over),
        Status.TIMEOUT,
        f"no answer with at most {limit} paths was found, nor shown to be impossible. "
        "Use --method exact, and raise --effort or --time-limit.",
    )
    answers.refuse(
        np.flatnonzero((answers.lower_bound > limit) & (answers.status != Status.INFEASIBLE)),
        Status.INFEASIBLE,
        f"it takes more than {limit} paths; `lower_bound` says how many at least.",
    )
    if options.paths is not None:
        answered = np.isin(answers.status, (Status.OPTIMAL, Status.FEASIBLE))
        _repeat_paths(answers, answered & (n_paths < limit), whole, limit)


def _repeat_paths(answers: Answers, short: np.ndarray, whole: np.ndarray, wanted: int) -> None:
    """Bring answers with too few paths up to the number wanted, by sharing weights among copies."""
    listing = answers.listing()
    order = listing.order[short[listing.paths.gene[listing.order]]]
    gene = listing.paths.gene[order]
    total = np.bincount(gene, listing.paths.weight[order], len(short))
    thin = short & (total < wanted) & (whole | (total == 0))
    answers.refuse(
        np.flatnonzero(thin),
        Status.INFEASIBLE,
        f"its flow is too small for {wanted} paths with positive weights. Use --max-paths.",
    )
    order, gene = order[~thin[gene]], gene[~thin[gene]]
    finer = np.where(total[gene] < wanted, wanted, 1)
    weight = listing.paths.weight[order] * finer
    copies = _count_copies(gene, weight, wanted - listing.n_paths)
    source, share = np.repeat(order, copies), np.repeat(copies, copies)
    quotient, remainder = np.divmod(np.repeat(weight, copies), share)
    weight = quotient + (_places(copies) < remainder)
    lengths = np.diff(listing.paths.start)[source]
    edges = listing.paths.edges[np.repeat(listing.paths.start[source], lengths) + _places(lengths)]
    paths = Paths(len(source), listing.paths.gene[source], weight, offsets_of(lengths), edges)
    answers.keep(paths, 0, np.repeat(listing.divisor[listing.first[gene]] * finer, copies))
    answers.status[gene], answers.proof[gene] = Status.FEASIBLE, None
    answers.message[gene] = f"fewer than {wanted} paths suffice, so some of these repeat."


def _count_copies(gene: Ints, weight: Ints, missing: Ints) -> Ints:
    """How often each path is listed. Each gene's heaviest paths, which come first, repeat first."""
    spare = np.minimum(weight - 1, missing[gene])
    before = np.cumsum(spare) - spare
    before -= before[np.searchsorted(gene, gene)]
    return 1 + np.clip(missing[gene] - before, 0, spare)


def _places(sizes: Ints) -> Ints:
    """0 to size - 1 for each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(offsets_of(sizes)[:-1], sizes)
