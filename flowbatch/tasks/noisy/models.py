"""`decompose` under intervals, a bounded error, or an error that is to be least."""

from functools import partial
from threading import Event

import numpy as np
import polars as pl

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.constraints.stops import held_weights
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.listing import add_up
from flowbatch.kernels.noise.fits import appraise
from flowbatch.kernels.noise.limits import edge_widths
from flowbatch.kernels.noise.problem import ABSOLUTE, FEWEST, SLACK, SQUARES
from flowbatch.kernels.noise.settle import Progress
from flowbatch.kernels.paths import Paths
from flowbatch.tables.batch import Batch, Tables, Work
from flowbatch.tasks.answers import Answers, Listing, Status
from flowbatch.tasks.constraints import read_constraints
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.plain import whole_weights
from flowbatch.tasks.fewest.stages import scaled
from flowbatch.tasks.genes import read_genes
from flowbatch.tasks.kept import offsets_of, take_paths
from flowbatch.tasks.noisy.fitting import (
    QUICK_STEPS,
    Fitting,
    find_nearest,
    hold_constraints,
    offer_bridged,
)
from flowbatch.tasks.noisy.hard import Counts, is_closed, work_harder
from flowbatch.tasks.noisy.messages import APART, count_text, refuse_without_flow
from flowbatch.tasks.noisy.problems import add_along, choose_grid, make_setting, owners

_KINDS = {"least-absolute": ABSOLUTE, "least-squares": SQUARES, "path-error": SLACK}


class NoisyBatch:
    """One batch from its quick pass to its tables."""

    def __init__(self, options: DecomposeOptions, batch: Batch, stop: Event) -> None:
        self.options, self.stop = options, stop
        self.kind = _KINDS.get(options.noise or "", FEWEST)
        self.effort = 0.0 if options.method == "ilp" else options.effort
        genes = read_genes(batch, "measured" if options.noise else "intervals")
        whole = whole_weights(genes, options)
        constrained = read_constraints(genes, whole)
        grid = choose_grid(constrained, whole, options.max_error or 0.0)
        self.setting = make_setting(constrained, grid, self.kind, options.max_error or 0.0)
        self.answers = Answers(self.setting.genes)
        for gene, message in constrained.impossible.items():
            self.answers.refuse(gene, Status.INFEASIBLE, message)
        if options.paths:
            empty = np.diff(genes.graphs.edge_start) == 0
            empty = np.flatnonzero(empty & (self.answers.status == Status.TIMEOUT))
            self.answers.refuse(empty, Status.INFEASIBLE, "it has no flow. Use --max-paths.")
        self.fitting = self._quick_pass(np.flatnonzero(self.answers.status == Status.TIMEOUT))

    def work(self) -> Work:
        """A job for each gene that is still open, or too light to split into `--paths`."""
        fitting = self.fitting
        hard = ~fitting.closed
        if self.options.paths:
            paths, total = fitting.paths()[0], np.zeros(len(hard), np.int64)
            np.add.at(total, paths.gene, paths.weight)
            hard |= (total < self.options.paths) & np.isfinite(fitting.cost)
        genes = fitting.genes[hard[fitting.genes]].tolist()
        return Work(self._finish, [partial(self._job, gene) for gene in genes])

    def _quick_pass(self, genes: Ints) -> Fitting:
        options, problems = self.options, self.setting.problems
        given = options.paths or options.max_paths
        most = np.full(len(self.answers.status), min(given or HUGE, HUGE))
        holding = None
        if self.kind != FEWEST:
            widths = edge_widths(problems.graphs)
            most = most if given else widths
            genes, holding = self._hold_constraints(genes, most, widths)
        nearest = find_nearest(problems, genes, self.effort)
        advice = "Raise --max-error." if options.noise else "Widen the intervals."
        refuse_without_flow(self.answers, self.setting, genes, nearest, advice)
        fitting = Fitting(problems, genes, nearest, most, scaled(QUICK_STEPS, self.effort))
        if holding:
            lacking = np.isinf(fitting.cost) & np.isfinite(holding.cost)
            fitting.offer(holding.paths()[0], holding.genes[lacking[holding.genes]], "search")
        offer_bridged(fitting, self.setting, self.effort)
        return fitting

    def _hold_constraints(
        self, genes: Ints, most: Ints, widths: Ints
    ) -> tuple[Ints, Fitting | None]:
        """The genes that may have an answer, and few paths that hold their constraints.

        Unless the number of paths was given, `most` rises to what the constraints need.
        """
        given = self.options.paths or self.options.max_paths
        problems, holding = self.setting.problems, None
        needed = widths * (self.kind == SLACK)
        held = genes[np.diff(problems.demand_start)[genes] > 0]
        if len(held):
            holding = hold_constraints(self.setting, held, self.effort)
            needed = np.maximum(needed, holding.fewest)
            if not given:
                np.maximum(most, np.maximum(holding.n_paths, needed * (needed < HUGE)), out=most)
        for count in np.unique(needed[genes][needed[genes] > most[genes]]).tolist():
            short = genes[(needed[genes] == count) & (most[genes] < count)]
            aim = "cover every edge and hold any" if self.kind == SLACK else "hold the"
            message = f"it takes at least {count_text(count)} to {aim} constraints. Allow more."
            self.answers.refuse(short, Status.INFEASIBLE, APART if count == HUGE else message)
        return genes[needed[genes] <= most[genes]], holding

    def _job(self, gene: int) -> None:
        fitting, k = self.fitting, self.options.paths
        self._improve(gene, (0, int(fitting.most[gene])), 0.5 if k else 1.0)
        fit, bound, fewest, _ = fitting.progress(gene)
        size = fit.paths.size
        if k and fit.cost < np.inf and fit.paths.weight[:size].sum() < k:
            # Splitting gives too few paths, so some of weight 1 are added and the work starts anew.
            chosen = np.repeat(np.arange(size), fit.paths.weight[:size])
            paths = take_paths(fit.paths, np.resize(chosen, k) if size else chosen)
            paths.weight[:] = 1
            fit = appraise(fitting.problem(gene)[0], paths, np.zeros(paths.size, np.int64), False)
            fit = fit if size else fit._replace(cost=np.inf)
            fitting.update(gene, Progress(fit, bound, k, False), "search")
            self._improve(gene, (k, k), 0.5)
            fitting.fewest[gene] = fewest if fitting.bound[gene] == bound else k

    def _improve(self, gene: int, counts: Counts, share: float) -> None:
        fitting, (problem, guide) = self.fitting, self.fitting.problem(gene)
        progress = fitting.progress(gene)
        if not is_closed(problem, progress):
            progress = work_harder(problem, guide, progress, counts, self.effort, self.stop)
            fitting.update(gene, progress, "search")
        if not is_closed(problem, progress) and self.options.time_limit:
            from flowbatch.tasks.noisy.solver import by_solver

            seconds = share * self.options.time_limit
            after = by_solver(problem, guide, progress, counts, seconds, self.stop)
            fitting.solved[gene] |= (after.bound, after.fewest) > (progress.bound, progress.fewest)
            fitting.update(gene, after, "ilp")

    def _finish(self) -> Tables:
        answers, fitting = self.answers, self.fitting
        paths, slack = fitting.paths()
        if self.options.paths:
            paths, slack = _split(paths, slack, self.options.paths)
        answers.keep(self.setting.lift(paths))
        self._set_statuses()
        listing = answers.listing()
        if len(broken := self._add_up(listing, slack)):
            withheld = "its answer did not add up in exact integers and was withheld."
            answers.refuse(broken, Status.TIMEOUT, f"{withheld} Please report this.")
            stands = np.flatnonzero(~np.isin(paths.gene, broken))
            listing, paths, slack = answers.listing(), take_paths(paths, stands), slack[stands]
        self._withhold_coarse_proofs()
        tables = answers.tables(listing)
        if self.kind == SLACK:
            scale = self.setting.genes.scale[paths.gene]
            tables["paths"] = tables["paths"].with_columns(
                pl.Series("slack", (slack / scale)[listing.order])
            )
        return tables

    def _set_statuses(self) -> None:
        answers, fitting, options = self.answers, self.fitting, self.options
        genes, closed = fitting.genes, fitting.closed
        found = genes[np.isfinite(fitting.cost[genes])]
        if self.kind == FEWEST and options.paths:
            repeats = found[closed[found] & (fitting.fewest[found] < options.paths)]
            answers.message[repeats] = f"fewer than {options.paths} paths suffice, so some repeat."
            closed[found] = fitting.fewest[found] == options.paths
        proven = found[closed[found]]
        answers.method = fitting.method
        answers.status[found], answers.status[proven] = Status.FEASIBLE, Status.OPTIMAL
        answers.proof[proven] = "width" if self.kind == FEWEST else "flow-bound"
        answers.proof[proven[fitting.searched[proven]]] = "search"
        answers.proof[proven[fitting.solved[proven]]] = "solver"
        bounded = found if self.kind == FEWEST else proven
        answers.lower_bound[bounded] = fitting.fewest[bounded]

        lacking = genes[np.isinf(fitting.cost[genes])]
        late = "no answer was found in time. Raise --effort or --time-limit."
        answers.refuse(lacking, Status.TIMEOUT, late)
        # An error model's own choice of the number of paths refutes nothing.
        if given := options.paths or options.max_paths:
            count = f"{'exactly' if options.paths else 'at most'} {count_text(given)}"
            message = f"no answer with {count} keeps to the flows' limits and any constraints."
            answers.refuse(lacking[closed[lacking]], Status.INFEASIBLE, message)
        elif self.kind == FEWEST:
            message = "no paths meet the constraints within the limits on the flows."
            answers.refuse(lacking[closed[lacking]], Status.INFEASIBLE, message)

    def _withhold_coarse_proofs(self) -> None:
        """What was shown for weights in coarse steps need not hold for real ones."""
        answers, fitting = self.answers, self.fitting
        rests_on_steps = fitting.searched | (np.diff(self.setting.constraints.start) > 0)
        genes = np.flatnonzero(self.setting.coarse() & (rests_on_steps | (self.kind != FEWEST)))
        why = "flows this large leave no room to prove anything about real weights. "
        why += "Use --weights integer, or divide the flows by a power of ten and round them."
        answers.refuse(genes[answers.status[genes] == Status.INFEASIBLE], Status.TIMEOUT, why)
        genes = genes[np.isin(answers.status[genes], (Status.OPTIMAL, Status.FEASIBLE))]
        answers.status[genes], answers.message[genes] = Status.FEASIBLE, why
        answers.lower_bound[genes], answers.proof[genes] = -1, None
        answers.objective_bound[genes] *= 0

    def _add_up(self, listing: Listing, slack: Ints) -> Ints:
        """Work out the errors on the genes' own edges, and give the genes whose paths fail."""
        setting, answers, paths = self.setting, self.answers, listing.paths
        graphs, row, size = setting.genes.graphs, setting.genes.origins.row, len(answers.status)
        gene, scale = owners(graphs.edge_start), setting.genes.scale
        answered = np.isin(answers.status, (Status.OPTIMAL, Status.FEASIBLE))
        load = add_along(paths, graphs.edge_start, paths.weight)
        miss = np.where(row >= 0, np.abs(load - setting.target), 0.0)
        wrong = (load < setting.low) | (load > setting.high)
        if self.kind == SLACK:
            wrong |= miss > add_along(paths, graphs.edge_start, slack)
        broken = add_up(graphs, paths, listing.offsets, listing.order, listing.divisor, row)[1] < 0
        broken &= listing.n_paths > 0
        broken[gene[wrong]] = True
        if len(setting.constraints.demand):
            unmet = held_weights(graphs, setting.constraints, paths) < setting.constraints.demand
            broken[owners(setting.constraints.start)[unmet]] = True
        broken, answered = broken & answered, answered & ~broken

        error = np.bincount(gene, miss, size) / scale
        answers.error[answered] = error[answered] if self.options.noise else 0.0
        if self.kind != FEWEST:
            with np.errstate(over="ignore"):
                unit = scale**2 if self.kind == SQUARES else scale
            answers.objective[answered] = self.fitting.cost[answered] / unit[answered]
            answers.objective_bound[answered] = self.fitting.bound[answered] / unit[answered]
        return np.flatnonzero(broken)


def _split(paths: Paths, slack: Ints, k: int) -> tuple[Paths, Ints]:
    """Exactly k paths for each gene: its first are cut into equal parts. One keeps the slack."""
    opens = np.flatnonzero(np.diff(paths.gene, prepend=-1))
    sizes = np.diff(opens, append=paths.size)
    spare = np.minimum(paths.weight - 1, k)
    before = np.cumsum(spare) - spare
    before -= np.repeat(before[opens], sizes)
    parts = 1 + np.clip(np.repeat(k - sizes, sizes) - before, 0, spare)
    whole = np.repeat(np.arange(paths.size), parts)
    rank = np.arange(len(whole)) - offsets_of(parts)[whole]
    share, left = np.divmod(paths.weight[whole], parts[whole])
    copies = take_paths(paths, whole)._replace(weight=share + (rank < left))
    return copies, slack[whole] * (rank == 0)
