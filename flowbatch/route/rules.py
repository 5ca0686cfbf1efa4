"""Transform: a model's optional rules in the kernels' steps, and then on runs."""

from collections.abc import Sequence

import numpy as np

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.graph import FEWEST, NO_RULES, SLACK, SQUARES, Rules
from flowbatch.route.problem import Problem
from flowbatch.route.solutions import owners

_TRUST_DECIMALS = 3


def error_rules(problem: Problem, objective: int, steps: Floats) -> tuple[Rules, Floats]:
    """The trusts and penalties, given each gene's steps in a flow of 1, and its factor on costs.

    That power of ten makes trusts of a few decimals whole, and any others at least 1, so that the
    kernels' tolerances mean what they do without trusts. Slacks are in steps, and so have none.
    """
    rules, factor, measures = NO_RULES, np.ones(len(problem)), problem.measures
    if measures is None or objective == FEWEST:
        return rules, factor
    gene = owners(problem.graphs.edge_start)
    if (measures.trust != 1).any():
        trust = measures.trust
        if objective != SLACK:
            np.maximum.at(factor, gene, _power_of_ten(trust))
            trust = _snapped(trust * factor[gene])
        rules = rules._replace(trust=trust[measures.is_known])
    if measures.penalty.any():
        unit = factor * steps ** (2 if objective == SQUARES else 1)
        rules = rules._replace(penalty=_snapped(measures.penalty * unit[gene]))
    return rules, factor


def with_bands(problem: Problem, rules: Rules, factors: Sequence[tuple[int, float]]) -> Rules:
    """The rules with a factor on the slack of a path from each of some lengths on."""
    if not factors:
        return rules
    assert problem.lengths
    plain, (edge_length, node_length) = problem.unsplit or problem, problem.lengths
    graphs = plain.graphs
    # A node's length goes with the edges into it.
    length = edge_length + node_length[graphs.node_start[owners(graphs.edge_start)] + graphs.dst]
    if problem.unsplit:
        length, on_rows = np.zeros(len(problem.row), np.int64), length
        length[problem.graphs.src % 2 == 0] = on_rows
    bands = dict(sorted(({0: 1.0} | dict(factors)).items()))
    band, factor = np.array(list(bands), np.int64), np.array(list(bands.values()), float)
    return rules._replace(length=length, band=band, factor=factor)


def rules_on_runs(rules: Rules, run_of: Ints, n_runs: int, order: Ints) -> Rules:
    """The rules for runs, whose targets are those of the edges in this order."""

    def added(values: np.ndarray) -> np.ndarray:
        total = np.zeros(n_runs if len(values) else 0, values.dtype)
        np.add.at(total, run_of[: len(values)], values)
        return total

    trust = rules.trust[order] if len(rules.trust) else rules.trust
    return rules._replace(trust=trust, penalty=added(rules.penalty), length=added(rules.length))


def _snapped(values: Floats) -> Floats:
    """Products of decimals, made whole where only the floats keep them from it."""
    return np.where(np.isclose(values, np.rint(values), 1e-14, 0), np.rint(values), values)


def _power_of_ten(trust: Floats) -> Floats:
    power = 10.0 ** np.maximum(np.ceil(-np.log10(trust)), 0)
    for decimals in range(_TRUST_DECIMALS, -1, -1):
        power[_snapped(trust * 10**decimals) % 1 == 0] = 10**decimals
    return power
