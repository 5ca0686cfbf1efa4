"""Covers with constraints, with parts left out, or with a given number of paths.

Each is the fewest paths of weight 1 that put a load of 1 or more on whatever is to be covered.
"""

from dataclasses import replace
from threading import Event

import numpy as np

from flowbatch.options import Covered, CoverOptions
from flowbatch.route import plans, select
from flowbatch.route.best import Best
from flowbatch.route.cycles import condensed
from flowbatch.route.noise import with_noise
from flowbatch.route.problem import Status
from flowbatch.route.read_constraints import read_constraints
from flowbatch.route.read_measures import read_cover, read_lengths
from flowbatch.route.solve import Context, Solving
from flowbatch.route.verify import verify
from flowbatch.route.write import result_tables
from flowbatch.tables.batch import Batch, Tables, Work


def constrained_cover(
    batch: Batch, of: Covered, options: CoverOptions, stop: Event, walks: bool
) -> Work:
    """A batch's way down the route. A cover has no weights, so demands do not count."""
    problem = read_cover(batch, of, trust=options.trust, walks=walks)
    if options.share_of == "length":
        problem = read_lengths(problem)
    problem = read_constraints(problem, options.constraint_share, options.share_of)
    demand = np.zeros_like(problem.constraints.demand)
    problem = replace(problem, constraints=problem.constraints._replace(demand=demand))
    problem, context = (
        with_noise(problem, None, 0.0),
        Context(stop, options.effort, options.time_limit),
    )
    best = Best(condensed(problem) if walks else problem)
    plan = plans.walk_cover(None) if walks else plans.cover()
    solving = Solving(plan, best, best.possible(problem.valid), context)
    bugs: list[str] = []

    def finish() -> Tables:
        solving.finish()
        pending = np.flatnonzero(best.is_pending)
        apart = "no path has all that one of the constraints asks for. Correct or remove it."
        best.refute(pending[np.isinf(best.cost_bound[pending])], apart)
        if options.paths:
            _to_number(best, options.paths)
        _, listing = verify(best, context, bugs)
        best.error[:] = np.nan
        return result_tables(best, listing, weighted=False)

    return Work(finish, list(solving.jobs.values()), bugs)


def _to_number(best: Best, wanted: int) -> None:
    """Refuse the genes that need more paths, and repeat a path in those that need fewer."""
    select.limit_paths(best, wanted)
    empty = np.flatnonzero((best.cost < np.inf) & (best.upper == 0))
    best.refuse(empty, Status.INFEASIBLE, "it has nothing to cover. Leave --paths out.")
    solutions = best.solutions()
    best.keep(solutions.paths._replace(weight=np.full(solutions.paths.size, wanted)))
    select.repeat_paths(best, wanted)
