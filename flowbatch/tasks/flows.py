"""How the tasks read flows under the wider models."""

from flowbatch.options import MeasureOptions
from flowbatch.route.problem import Problem
from flowbatch.route.read import Reading, read_problem
from flowbatch.route.read_measures import read_measures
from flowbatch.tables.batch import Batch


def find_cycles(batch: Batch, options: MeasureOptions) -> Problem:
    """The batch as it is read without walks, for `by_cycles`."""
    return read_problem(batch, "topology" if options.reads_measures else "measured")


def read_flows(batch: Batch, options: MeasureOptions, reading: Reading, walks: bool) -> Problem:
    """A batch's graphs and flows: as `reading` says, unless the options widen it."""
    if not options.reads_measures:
        return read_problem(batch, reading, walks)
    return read_measures(
        batch, options.flow_on, trust=options.trust, by_length=options.by_length, walks=walks
    )
