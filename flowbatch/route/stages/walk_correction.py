"""The nearest balanced flow that walks can make up, in a graph with cycles.

The nearest flow may cut a cycle off from every start, or leave a constraint too little. Branch
and bound over such flows then finds the nearest that does neither.
"""

import numpy as np

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.noise.nearest import FOUND
from flowbatch.milp.walks import Aim, CyclicGene
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.cycles import stranded_edges, with_flow
from flowbatch.route.problem import Status
from flowbatch.route.solutions import offsets_of, owners
from flowbatch.route.solve import Context
from flowbatch.route.stages.walk_errors import aim_of, nearest_with_cycles
from flowbatch.route.stages.walk_fitting import flow_within
from flowbatch.route.stages.walks import cyclic_gene

Limits = tuple[Ints, Ints]


def correct_with_cycles(best: Best, context: Context) -> Ints:
    """Each edge's new flow. Each gene's change becomes its cost."""
    problem, genes = best.problem, best.possible(best.problem.valid)
    nearest, change = nearest_with_cycles(problem, genes, context)
    spent = "the steps ran out before a balanced flow was found. Raise --effort."
    best.refuse(genes[nearest.outcome[genes] != FOUND], Status.TIMEOUT, spent)
    genes, flow = best.possible(genes), nearest.flow
    best.cost[genes] = best.cost_bound[genes] = change[genes]
    best.method[genes], best.proof[genes] = "min-cost-flow", "flow-bound"
    flows = with_flow(problem.graphs, flow)
    is_cut_off = np.bincount(owners(flows.edge_start), stranded_edges(flows), len(problem)) > 0
    for gene in genes[is_cut_off[genes] | (problem.n_constraints[genes] > 0)].tolist():
        own, steps = cyclic_gene(problem, gene), context.steps(budgets.WALK_TRIES)
        tries = steps // (len(own.tail) + budgets.WALK_TRY_EDGES)
        found, cost, bound = _branch_and_bound(own, aim_of(problem, gene), tries)
        if found is None:
            best.refuse([gene], Status.TIMEOUT, spent)
            continue
        flow[problem.edges_of(gene)], best.cost[gene] = found, cost
        if cost > change[gene]:
            best.cost_bound[gene] = max(bound, change[gene])
            best.method[[gene]] = best.proof[[gene]] = "search"
        else:
            best.cost_bound[gene] = cost
    return flow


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
