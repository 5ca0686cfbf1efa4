"""The nearest balanced flow that walks can make up, in a graph with cycles.

The nearest flow may cut a cycle off from every start, or leave a constraint too little. Branch
and bound over such flows then finds the nearest that does neither.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.constraints.subpaths import Masks
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.graph import ABSOLUTE
from flowbatch.kernels.noise.nearest import FOUND, nearest_flows
from flowbatch.milp.walks import Aim, CyclicGene
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.cycles import stranded_edges, with_flow
from flowbatch.route.noise import noisy_of
from flowbatch.route.problem import Problem, Status
from flowbatch.route.solutions import NONE, offsets_of, owners
from flowbatch.route.solve import Context
from flowbatch.route.stages.walk_fitting import flow_within
from flowbatch.route.stages.walks import cyclic_gene

SPENT = "the steps ran out before a balanced flow was found. Raise --effort."

Limits = tuple[Ints, Ints]


class Walkable(NamedTuple):
    """Each edge's new flow, and for each gene how far that is from the measured one."""

    flow: Ints
    change: Floats
    """Infinite where no flow was found."""
    bound: Floats
    """No flow in whole steps that walks can make up is nearer."""
    free: Floats
    """No balanced flow at all is nearer."""


def correct_with_cycles(best: Best, context: Context) -> Ints:
    """Each edge's new flow. Each gene's change becomes its cost."""
    genes = best.possible(best.problem.valid)
    flows = walkable_flows(best.problem, genes, context)
    best.cost[genes], best.cost_bound[genes] = flows.change[genes], flows.bound[genes]
    best.method[genes], best.proof[genes] = "min-cost-flow", "flow-bound"
    searched = genes[flows.change[genes] > flows.free[genes]]
    best.method[searched] = best.proof[searched] = "search"
    best.refuse(genes[np.isinf(flows.change[genes])], Status.TIMEOUT, SPENT)
    return flows.flow


def walkable_flows(problem: Problem, genes: Ints, context: Context) -> Walkable:
    """These genes' nearest flows. Only those that need it go on to branch and bound."""
    noisy, zeros = noisy_of(problem), np.zeros(len(problem) + 1, np.int64)
    noisy = noisy._replace(
        objective=ABSOLUTE,
        graphs=noisy.graphs._replace(flow=np.full_like(noisy.low, HUGE)),
        low=0 * noisy.low,
        masks=Masks(zeros, NONE, zeros, NONE),
    )
    nearest = nearest_flows(noisy, genes, context.steps(budgets.NEAREST_FLOW, least_effort=1))
    flow, edge_gene = nearest.flow, owners(problem.graphs.edge_start)
    target, price = _targets(problem, slice(0, len(flow)))
    free = np.bincount(edge_gene, np.abs(flow - target) * price, len(problem)).astype(float)
    free[nearest.outcome != FOUND] = np.inf
    change, bound, graphs = free.copy(), free.copy(), with_flow(problem.graphs, flow)
    is_doubtful = np.bincount(owners(graphs.edge_start), stranded_edges(graphs), len(problem)) > 0
    is_doubtful = (is_doubtful | (problem.n_constraints > 0)) & (free < np.inf)
    for gene in genes[is_doubtful[genes]].tolist():
        own, steps = cyclic_gene(problem, gene), context.steps(budgets.WALK_TRIES, least_effort=0.1)
        tries = steps // (len(own.tail) + budgets.WALK_TRY_EDGES)
        found, change[gene], bound[gene] = _branch_and_bound(own, aim_of(problem, gene), tries)
        flow[problem.edges_of(gene)] = 0 if found is None else found
    return Walkable(flow, change, np.minimum(np.maximum(bound, free), change), free)


def aim_of(problem: Problem, gene: int, least_total: int = 0) -> Aim:
    """One gene's targets."""
    heaviest = max(int(noisy_of(problem).heaviest[gene]), least_total)
    return Aim(*_targets(problem, problem.edges_of(gene)), heaviest, least_total)


def _targets(problem: Problem, edges: slice) -> tuple[Floats, Floats]:
    """Each edge's target, and what an error of 1 costs there; both 0 where it has none."""
    noisy = noisy_of(problem)
    first = noisy.first[edges.start : edges.stop + 1]
    is_counted, own = np.diff(first) > 0, slice(first[0], first[-1])
    target, price = np.zeros((2, len(is_counted)))
    target[is_counted] = noisy.target[own]
    price[is_counted] = noisy.rules.trust[own] if len(noisy.rules.trust) else 1
    return target, price


def _branch_and_bound(gene: CyclicGene, aim: Aim, tries: int) -> tuple[Ints | None, float, float]:
    """The nearest flow found, its change, and a change that no other is below."""

    def solved(limits: Limits) -> tuple[float, Ints | None, Limits]:
        flow = flow_within(gene, aim, *limits)
        return (
            np.inf if flow is None else float(np.abs(flow - aim.target) @ aim.price),
            flow,
            limits,
        )

    low, high = np.zeros_like(gene.tail), np.full_like(gene.tail, HUGE)
    ample, demand, alone = low + 1, gene.demand[owners(gene.first)], gene.end - gene.begin == 1
    np.maximum.at(ample, gene.begin, demand)
    np.maximum.at(low, gene.begin[alone], demand[alone])
    least, nearest, _ = solved((ample, high))
    stack = [solved((low, high))]
    while stack:
        cost, flow, limits = stack.pop()
        if flow is None or cost >= least:
            continue
        if (branches := _branches(gene, flow, limits)) is None:
            least, nearest = cost, flow
        elif (tries := tries - len(branches)) < 0:
            return nearest, least, min([cost, *(each[0] for each in stack)])
        else:
            stack += sorted(map(solved, branches), key=lambda each: -each[0])
    return nearest, least, least


def _branches(gene: CyclicGene, flow: Ints, limits: Limits) -> list[Limits] | None:
    """Narrower limits that exclude this flow and no allowed one; None if it is allowed."""
    graph, (low, high) = gene.graph, limits
    before = offsets_of(flow)
    unmet = np.flatnonzero(before[gene.end] - before[gene.begin] < gene.demand[owners(gene.first)])
    if len(unmet):
        ways, inside = np.arange(gene.begin[unmet[0]], gene.end[unmet[0]]), None
    else:
        stranded = np.flatnonzero(flow)[stranded_edges(with_flow(gene.alone, flow))]
        if not len(stranded):
            return None
        inside = np.arange(graph.n_nodes) == graph.src[stranded[0]]
        while len(new := stranded[inside[graph.src[stranded]] & ~inside[graph.dst[stranded]]]):
            inside[graph.dst[new]] = True
        ways = np.flatnonzero(~inside[graph.src] & inside[graph.dst])
    branches, high = [], high.copy()
    for edge in ways[high[ways] > flow[ways]].tolist():  # The first of them that gets more flow.
        branches.append((np.where(np.arange(len(low)) == edge, flow + 1, low), high.copy()))
        high[edge] = flow[edge]
    if inside is not None:
        branches.append((low, high * ~inside[graph.src]))
    return branches
