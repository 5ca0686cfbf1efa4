"""The optional rules of a model, as additions to the model of k paths."""

from typing import TYPE_CHECKING

import numpy as np

from flowbatch.kernels.noise.graph import Rules
from flowbatch.milp.model import ABSENT, Floats, Ints

if TYPE_CHECKING:
    from flowbatch.milp.paths import PathModel


def require_share(model: "PathModel", miss: Ints, allowance: int, demand: float) -> None:
    """Some path misses no more than the allowance, and such paths weigh `demand` in all."""
    k, room = len(model.weight), model.room.max(axis=1)
    beyond = max(_largest_sum(model, miss) - allowance, 0)
    holds = model.variables(np.zeros(k), 1, integer=True)
    model.add(model.rows(lower=1), holds)
    rows = model.rows(upper=np.full(k, allowance + beyond))
    model.add(rows[:, None], model.uses, miss)
    model.add(rows, holds, beyond)
    if demand > model.least:
        held = model.variables(0, room, integer=False)
        model.at_most(held, holds, room)
        model.at_most(held, model.weight)
        model.add(model.rows(lower=demand), held)


def draw_weights(model: "PathModel", weights: Floats, may_be_empty: bool) -> None:
    """Each path takes its weight from the set, and no value more often than it is there."""
    values, copies = np.unique(weights, return_counts=True)
    k = len(model.weight)
    takes = model.variables(np.zeros((k, len(values))), 1, integer=True)
    model.add(model.rows(np.full((k, 1), not may_be_empty), 1), takes)
    model.add(model.rows(upper=copies), takes)
    rows = model.rows(np.zeros(k), 0)
    model.add(rows, model.weight, -1)
    model.add(rows[:, None], takes, values)


def charge_edges(model: "PathModel", penalty: Floats, *, even_empty: bool) -> None:
    """Add the penalty of each edge that a path has; unless `even_empty`, a path with weight."""
    edges = np.flatnonzero(penalty)
    used = model.variables(np.zeros(len(edges)), 1, integer=True)
    if even_empty:
        model.at_most(model.uses[:, edges], used)
    else:
        model.at_most(model.carries[:, edges], used, model.room[:, edges])
    model.minimise(used, penalty[edges])


def slack_by_band(model: "PathModel", rules: Rules, limit: float) -> Ints:
    """[path, band]: the path's slack if its length is in the band, and else 0."""
    k, longest = len(model.weight), _largest_sum(model, rules.length)
    possible = np.broadcast_to(rules.band <= longest, (k, len(rules.band)))
    is_in = model.variables(0, 1, integer=True, where=possible)
    model.add(model.rows(np.ones((k, 1)), 1), is_in)
    ends = np.minimum(np.append(rules.band[1:] - 1, longest), longest)
    for sign, lengths in ((1, rules.band), (-1, ends)):
        rows = model.rows(lower=np.zeros((k, 1)))
        model.add(rows, model.uses, sign * rules.length)
        model.add(rows, is_in, -sign * lengths)
    slack = model.variables(0, limit, integer=False, where=is_in != ABSENT)
    model.at_most(slack, is_in, limit)
    rows = model.rows(np.zeros(k), 0)
    model.add(rows[:, None], slack)
    model.add(rows, model.slack, -1)
    return slack


def _largest_sum(model: "PathModel", amount: Ints) -> int:
    """The most that any path gathers of an amount on each edge."""
    graph, gathered = model.graph, [0] * model.graph.n_nodes
    for src, dst, step in zip(graph.src.tolist(), graph.dst.tolist(), amount.tolist(), strict=True):
        gathered[dst] = max(gathered[dst], gathered[src] + step)
    return gathered[-1]
